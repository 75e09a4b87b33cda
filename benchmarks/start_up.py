"""The rows that time whole commands, as a user waits for them."""

from benchmarks.rows import Row, Side


def _row(name: str, work: str, floor: float, goal: float, function: str, **arguments: object) -> Row:
    ours, theirs = (
        Side(f"benchmarks.sides.start_up:{function}", arguments),
        Side("benchmarks.sides.start_up:pandas_import"),
    )
    return Row(name, work, '`python -c "import pandas"`', ours, theirs, floor, goal, "within")


ROWS = [
    _row("detect", "`plantwatch detect` on a day's file", 6, 3, "command", words=["detect", "../day"]),
    _row("list", "`plantwatch registry list`", 6, 3, "command", words=["registry", "list"]),
    _row("list-2000", "the same with 2,000 versions", 6, 3, "long_list", versions=2000),
    _row("status", "`plantwatch status`", 6, 3, "command", words=["status"]),
    _row("first-run", "`init` and a first `dvc repro`, 6,048 × 17", 90, 45, "first_run"),
]
