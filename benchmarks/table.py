"""The results as a Markdown table."""

from benchmarks.measuring import Result
from benchmarks.rows import Row
from benchmarks.timing import Timing

COLUMNS = ("Row", "Work", "Against", "Ratio", "Floor", "Goal", "Meets", "Ours", "Theirs")


def markdown(results: list[tuple[Row, Result]]) -> str:
    cells = [COLUMNS, ("---",) * len(COLUMNS), *(_cells(row, result) for row, result in results)]
    lines = [f"| {' | '.join(line)} |" for line in cells]
    first = results[0][1]
    devices = sorted({side.device for _, result in results for side in (result.ours, result.theirs)})
    lines += [
        "",
        f"{first.hardware}. Threads: {first.threads}. Devices: {', '.join(devices)}.",
        "Each side: wall time, processor time, and the peak memory of its largest process.",
        f"Ratios compare {'processor' if _by_processor(first) else 'wall'} time.",
        "",
    ]
    for row, result in results:
        lines += [f"- `{row.name}`: {side.note}" for side in (result.ours, result.theirs) if side.note]
    return "\n".join(lines).rstrip()


def ratio(row: Row, result: Result) -> float:
    ours, theirs = (side.cpu if _by_processor(result) else side.wall for side in (result.ours, result.theirs))
    return ours / theirs if row.kind == "within" else theirs / ours


def _by_processor(result: Result) -> bool:
    """With one thread, processor time is what wall time would be if the machine did nothing else."""
    return result.threads == 1 and result.ours.device == result.theirs.device == "cpu"


def _cells(row: Row, result: Result) -> tuple[str, ...]:
    found = ratio(row, result)
    targets = {"floor": (row.floor, row.floor_gb), "goal": (row.goal, row.goal_gb)}
    met = [
        name
        for name, (target, gb) in targets.items()
        if (found <= target if row.kind == "within" else found >= target)
        and (gb is None or result.ours.peak_gb <= gb)
    ]
    return (
        f"`{row.name}`",
        row.work,
        row.against,
        _ratio_text(row, found),
        *(_ratio_text(row, target) + (f", {gb:g} GB" if gb else "") for target, gb in targets.values()),
        met[-1] if met else "**neither**",
        _cost(result.ours),
        _cost(result.theirs),
    )


def _ratio_text(row: Row, value: float) -> str:
    if row.kind == "share":
        return f"{value:.0%}"
    return f"{'at ' if row.kind == 'within' else ''}{float(f'{value:.3g}'):g}×"


def _cost(side: Timing) -> str:
    return f"{_duration(side.wall)}, {_duration(side.cpu)}, {side.peak_gb:.2f} GB"


def _duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"
