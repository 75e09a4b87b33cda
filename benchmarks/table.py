"""The results as Markdown tables: a full one for the terminal, and a short one for the manual."""

from statistics import median

from benchmarks.measuring import Result
from benchmarks.record import recorded
from benchmarks.rows import Row, all_rows
from benchmarks.timing import Timing
from plantwatch.reporting.markdown import markdown_table

COLUMNS = ("Row", "Work", "Against", "Ratio", "Floor", "Goal", "Meets", "Ours", "Theirs")


def markdown(results: list[tuple[Row, list[Result]]]) -> str:
    firsts = [runs[0] for _, runs in results]
    first = firsts[0]
    devices = sorted({side.device for result in firsts for side in (result.ours, result.theirs)})
    lines = [
        markdown_table(COLUMNS, [_cells(row, runs) for row, runs in results]),
        f"{first.hardware}. Threads: {first.threads}. Devices: {', '.join(devices)}.",
        "Each side: the medians of wall time, processor time and peak memory.",
        f"Ratios compare {'processor' if _by_processor(first) else 'wall'} time.",
        "",
    ]
    for row, runs in results:
        lines += [f"- `{row.name}`: {side.note}" for side in (runs[0].ours, runs[0].theirs) if side.note]
    return "\n".join(lines).rstrip()


def recorded_table() -> str:
    """The manual's table, from docs/results/speed.csv."""
    found, lines = recorded(), []
    for name, row in all_rows().items():
        if runs := found.get(name):
            ours = _medians([run.ours for run in runs])
            cost = f"{_duration(ours.cpu)} of processor" if _by_processor(runs[0]) else _duration(ours.wall)
            memory = f", {ours.peak_gb:.1f} GB" if row.shows_memory else ""
            lines.append([f"`{name}`", row.work, row.against, _spread(row, runs), cost + memory, len(runs)])
    machines = "; ".join(sorted({run.hardware for runs in found.values() for run in runs}))
    table = markdown_table(["Row", "Work", "Against", "Median (range)", "Ours", "Runs"], lines)
    return f"{table}\nMeasured on: {machines}.\n"


def ratio(row: Row, result: Result) -> float:
    ours, theirs = (side.cpu if _by_processor(result) else side.wall for side in (result.ours, result.theirs))
    return ours / theirs if row.kind == "within" else theirs / ours


def _by_processor(result: Result) -> bool:
    """With one thread, processor time is what wall time would be if the machine did nothing else."""
    return result.threads == 1 and result.ours.device == result.theirs.device == "cpu"


def _cells(row: Row, runs: list[Result]) -> tuple[str, ...]:
    found = median(ratio(row, run) for run in runs)
    ours, theirs = _medians([run.ours for run in runs]), _medians([run.theirs for run in runs])
    targets = {"floor": (row.floor, row.floor_gb), "goal": (row.goal, row.goal_gb)}
    met = [
        name
        for name, (target, gb) in targets.items()
        if (found <= target if row.kind == "within" else found >= target)
        and (gb is None or ours.peak_gb <= gb)
    ]
    return (
        f"`{row.name}`",
        row.work,
        row.against,
        _spread(row, runs),
        *(_number(row, target) + (f", {gb:g} GB" if gb else "") for target, gb in targets.values()),
        met[-1] if met else "**neither**",
        *(f"{_duration(side.wall)}, {_duration(side.cpu)}, {side.peak_gb:.2f} GB" for side in (ours, theirs)),
    )


def _medians(runs: list[Timing]) -> Timing:
    wall, cpu, peak_gb = map(median, zip(*((run.wall, run.cpu, run.peak_gb) for run in runs), strict=True))
    return Timing(wall, cpu, peak_gb=peak_gb)


def _spread(row: Row, runs: list[Result]) -> str:
    """The median ratio, with the lowest and the highest if there are several runs."""
    ratios = [ratio(row, run) for run in runs]
    meaning = {"faster": "faster", "share": "of its speed", "within": "the time"}[row.kind]
    extremes = f" ({_number(row, min(ratios))} to {_number(row, max(ratios))})" if len(runs) > 1 else ""
    return f"{_number(row, median(ratios))} {meaning}{extremes}"


def _number(row: Row, value: float) -> str:
    return f"{value:.0%}" if row.kind == "share" else f"{float(f'{value:.3g}'):g}×"


def _duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"
