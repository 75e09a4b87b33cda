"""The runs behind the manual's speed table, as a CSV file with a line for each run."""

import csv

from benchmarks.measuring import Result
from benchmarks.rows import CHECKOUT
from benchmarks.timing import Timing
from plantwatch.models.core.files import replacing

FILE = CHECKOUT / "docs" / "results" / "speed.csv"
SIDES, NUMBERS = ("ours", "theirs"), ("wall", "cpu", "peak_gb")
COLUMNS = ["row", "threads", *(f"{side}_{key}" for side in SIDES for key in (*NUMBERS, "device")), "hardware"]


def recorded() -> dict[str, list[Result]]:
    """Each row's runs."""
    found: dict[str, list[Result]] = {}
    for line in csv.DictReader(FILE.read_text(encoding="utf-8").splitlines() if FILE.exists() else []):
        ours, theirs = (_timing(line, side) for side in SIDES)
        found.setdefault(line["row"], []).append(Result(ours, theirs, int(line["threads"]), line["hardware"]))
    return found


def record(name: str, runs: list[Result]) -> None:
    """Replace the runs of one row."""
    rows = recorded() | {name: runs}
    with replacing(FILE) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for row in sorted(rows):
            for run in rows[row]:
                writer.writerow([row, run.threads, *_cells(run.ours), *_cells(run.theirs), run.hardware])


def _cells(timing: Timing) -> list[str]:
    return [*(f"{getattr(timing, key):.4g}" for key in NUMBERS), timing.device]


def _timing(line: dict[str, str], side: str) -> Timing:
    wall, cpu, peak_gb = (float(line[f"{side}_{key}"]) for key in NUMBERS)
    return Timing(wall, cpu, device=line[f"{side}_device"], peak_gb=peak_gb)
