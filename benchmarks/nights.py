"""Nightly runs on a growing history: disk use and the time of a look-up, by the night's number.

    python -m benchmarks.nights

The simulated plant gains a day each night. A stopped benchmark goes on where it was. To start again, delete its
folder in build/benchmarks/.
"""

import argparse
import json
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path

from benchmarks.rows import RESULTS
from benchmarks.timing import timed
from plantwatch.models.core.files import read_json, write_json
from plantwatch.project.paths import Project
from plantwatch.project.telemetry import stay_offline
from plantwatch.reporting.markdown import markdown_table

LOOK_UPS = 30
PARTS = {
    "raw data": ["data/raw"],
    "archive": ["data/archive", "data/snapshot"],
    "outputs": ["data", "reports"],
    "DVC's cache": [".dvc"],
    "registry": ["mlruns", "mlflow.db"],
    "Prefect": [".plantwatch/prefect"],
    "other": ["."],
}
"""A file counts for the first part that holds it."""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.nights", description=__doc__.splitlines()[0])
    parser.add_argument("--nights", type=int, default=60, help="default: %(default)s")
    parser.add_argument("--days", type=int, default=60, help="of history on the first night (default: 60)")
    parser.add_argument("--detectors", default="pca", help="as for `init`, or `default` (default: pca)")
    parser.add_argument(
        "--whole",
        action="store_true",
        help="run `plantwatch retrain`, so that Prefect's records count too; much slower",
    )
    options = parser.parse_args()
    stay_offline()
    how = "whole" if options.whole else "in-process"
    folder = RESULTS / f"nights-{options.detectors}-{options.days}-{how}"
    project, file = Project(folder / "plant"), folder / "nights.json"
    nights = read_json(file) if file.exists() else []
    with redirect_stdout(sys.stderr):
        for night in range(len(nights) + 1, options.nights + 1):
            if night == 1:
                _start(project, options.days, options.detectors)
            elif len(list(project.raw.glob("readings*"))) < night:
                _command("simulate", "-o", project.raw)
            with chdir(project.root):
                _command("retrain") if options.whole else _retrain_in_process(project)
            nights.append({"night": night, **_look_ups(project, night), **_megabytes(project)})
            write_json(file, nights)
            print(json.dumps(nights[-1]))
    print(markdown_table(list(nights[0]), [[f"{value:g}" for value in row.values()] for row in nights]))


def _command(*arguments: object) -> None:
    program = Path(sys.executable).with_name("plantwatch")
    subprocess.run([program, *map(str, arguments)], check=True, stdout=sys.stderr)


def _start(project: Project, days: int, detectors: str) -> None:
    shutil.rmtree(project.root.parent, ignore_errors=True)
    first = project.root.with_name("first")
    _command("simulate", "-o", first, "--days", days)
    data = ["--data", *first.glob("readings*"), "--incidents", first / "incidents.csv"]
    _command("init", project.root, *data, *([] if detectors == "default" else ["--detectors", detectors]))


def _retrain_in_process(project: Project) -> None:
    """The work of `plantwatch retrain`, without starting DVC, Prefect and a worker. No metrics are cached."""
    from plantwatch.project.settings import load_settings
    from plantwatch.serving.new_data import review_arrivals
    from plantwatch.tasks.run_in_process import run_stages

    review_arrivals(project, load_settings(project))
    list(run_stages(project))


def _look_ups(project: Project, night: int) -> dict[str, float]:
    """Processor time of the look-up that `watch` repeats, and its ratio to that in a copy of the first night."""
    from plantwatch.registry.connection import Registry
    from plantwatch.registry.versions import in_service, newest

    first = project.root.with_name("first-night")
    if night == 1:
        shutil.copytree(project.root, first)

    def seconds(root: Path) -> float:
        registry = Registry(root, "plant")
        return timed(lambda: [in_service(registry) for _ in range(LOOK_UPS)], repeats=5, units=LOOK_UPS).cpu

    now, last = seconds(project.root), newest(Registry(project.root, "plant"))
    return {
        "versions": last.number if last else 0,
        "look-up (ms)": round(now * 1000, 2),
        "against night 1": round(now / seconds(first), 2),
    }


def _megabytes(project: Project) -> dict[str, float]:
    sizes = dict.fromkeys(PARTS, 0)
    files = {
        file.stat().st_ino: file for file in project.root.rglob("*") if file.is_file()
    }  # links count once
    for file in files.values():
        part = next(
            part
            for part, places in PARTS.items()
            if any(file.is_relative_to(project.root / place) for place in places)
        )
        sizes[part] += file.stat().st_size
    return {
        f"{part} (MB)": round(size / 1e6, 2) for part, size in (sizes | {"all": sum(sizes.values())}).items()
    }


if __name__ == "__main__":
    main()
