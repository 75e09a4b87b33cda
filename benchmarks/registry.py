"""The row that times a look-up in a large registry. `benchmarks.nights` measures its growth."""

from benchmarks.rows import Row, Side


def _look_up(versions: int) -> Side:
    return Side("benchmarks.sides.registry:look_up", {"versions": versions})


ROWS = [
    Row(
        "look-up",
        "Finding versions by alias, number and detector, among 2,000",
        "the same among 20",
        _look_up(2000),
        _look_up(20),
        1.2,
        1.1,
        "within",
    )
]
