"""Whole runs of `dvc repro`. The worker is not a child of DVC, so its time and memory are polled."""

import shlex
import shutil
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.rows import RESULTS
from benchmarks.sides.kept import kept
from benchmarks.sides.plant import exports
from benchmarks.timing import Timing, timed
from plantwatch.project.configure import configure
from plantwatch.project.paths import Project
from plantwatch.project.telemetry import stay_offline
from plantwatch.tasks.run_in_process import run_stages

BIN = Path(sys.executable).parent
VARIANTS = [
    f"pca_{window}" for window in range(1, 13)
]  # with the baselines, as many stages as the checkout has

# Stands in for .plantwatch/stage, and copies each stage's outputs from a finished run.
COPIER = """case "$1" in
  configure) outs=.plantwatch/fingerprints;; ingest) outs=data/ingested;; validate) outs=reports/validation.json;;
  prepare) outs="data/prepared/learning data/prepared/judging";; windows) outs=data/windows/$2;;
  train) outs=data/trained/$2;; score) outs=data/scores/$2;; threshold) outs=data/monitors/$2;;
  evaluate) outs="reports/figures.json reports/metrics.json reports/curves";; promote) outs=reports/gate.json;;
  report) outs=reports/report.html;;
esac
for out in $outs; do mkdir -p "${out%/*}"; cp -r "$finished/$out" "$out"; done
"""


def whole(rows: int, sensors: int) -> Timing:
    """`cusum`, `arima`, `pca` and `beatgan` at the `cpu` preset, from Parquet files of 250,000 rows."""
    with TemporaryDirectory(dir=RESULTS) as folder:
        root = _project(Path(folder), rows, sensors)
        timing = _repro(root)
        seconds: Counter[str] = Counter()
        with closing(sqlite3.connect(root / ".plantwatch" / "prefect" / "prefect.db")) as database:
            for name, start, end in database.execute("SELECT name, start_time, end_time FROM task_run"):
                seconds[name] += round(
                    (datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds()
                )
    largest = ", ".join(f"{name} {count} s" for name, count in seconds.most_common(7))
    timing.note = f"{rows:,} × {sensors:,}: {largest}."
    return timing


def overhead(ours: bool) -> Timing:
    """Time `dvc repro` minus the stages' own work, which is their time in a process that has run them before.

    So every import counts against us, with the Prefect server and the creation of the registry.
    """
    graph = _graph()
    with TemporaryDirectory(dir=RESULTS) as folder:

        def new_project(name: str) -> Path:
            return shutil.copytree(graph / "plant", Path(folder) / name, symlinks=True)

        root, own_work = new_project("plant"), 0.0
        if ours:
            _own_work(new_project("first"))
            own_work = _own_work(new_project("second"))
        else:
            finished = shlex.quote(str(graph / "finished"))
            (root / ".plantwatch" / "stage").write_text(f"finished={finished}\n{COPIER}")
        timing = _repro(root)
    timing.wall, timing.cpu = timing.wall - own_work, timing.cpu - own_work
    return timing


def up_to_date(command: str) -> Timing:
    """Time `dvc repro` or `dvc status` in the project of 63 stages, after a full run."""
    root = _graph() / "finished"
    return timed(
        lambda: subprocess.run([BIN / "dvc", command], cwd=root, check=True, capture_output=True), 2, 0
    )


def _project(folder: Path, rows: int, sensors: int) -> Path:
    stay_offline()
    data, root = folder / "exports", folder / "plant"
    data.mkdir()
    for number, readings in enumerate(exports(rows, sensors)):
        readings.to_parquet(data / f"{number}.parquet")
    subprocess.run(
        [BIN / "plantwatch", "init", root, "--data", data, "--detectors", "pca,beatgan"],
        check=True,
        capture_output=True,
    )
    shutil.rmtree(data)
    return root


def _graph() -> Path:
    """A folder with a small project of fourteen cheap detectors: new in `plant`, and after a run in `finished`."""

    def fill(folder: Path) -> None:
        root = _project(folder, 3000, 4)
        params, detectors = root / "params.yaml", ["cusum", "arima", *VARIANTS]
        models = ", ".join(f"{name}: {{detector: pca, window: {name[4:]}}}" for name in VARIANTS)
        text = params.read_text().replace("[cusum, arima, pca, beatgan]", f"[{', '.join(detectors)}]")
        params.write_text(text.replace("models: {}", f"models: {{{models}}}"))
        _repro(shutil.copytree(root, folder / "finished", symlinks=True))

    stay_offline()
    return kept("graph", fill)


def _own_work(root: Path) -> float:
    from plantwatch.registry.connection import Registry

    project = Project(root)
    Registry(root, "plant").experiment  # noqa: B018 (creates the registry, which is no stage's own work)
    configure(project)  # its first run checks params.yaml; a further one takes milliseconds
    started = time.perf_counter()
    list(run_stages(project))
    return time.perf_counter() - started


def _repro(root: Path) -> Timing:
    """Time one `dvc repro`. Its memory is the peak of DVC, the worker and Prefect's server together."""
    others: dict[int, float] = {}
    workers: list[psutil.Process] = []
    peak, before, started = 0, psutil.Process().cpu_times(), time.perf_counter()
    with (root.parent / "output").open("w+") as output:
        dvc = subprocess.Popen([BIN / "dvc", "repro"], cwd=root, stdout=output, stderr=output)
        while dvc.poll() is None:
            held = 0
            workers = workers if len(workers) > 1 else _workers(root)
            for process in workers:
                with suppress(psutil.Error):
                    held += process.memory_info().rss
                    others[process.pid] = sum(process.cpu_times()[:2])
            with suppress(psutil.Error):
                peak = max(peak, held + psutil.Process(dvc.pid).memory_info().rss)
            time.sleep(0.05)
        if dvc.returncode:
            output.seek(0)
            raise RuntimeError(output.read()[-2000:])
    wall, after = time.perf_counter() - started, psutil.Process().cpu_times()
    return Timing(wall, sum(after[2:4]) - sum(before[2:4]) + sum(others.values()), peak_gb=peak / 1e9)


def _workers(root: Path) -> list[psutil.Process]:
    """The worker and Prefect's server, as far as they have started."""
    if not any((root / ".plantwatch").glob("worker-*")):
        return []
    running = psutil.process_iter(["cwd", "cmdline"])
    return [p for p in running if p.info["cwd"] == str(root) and "plantwatch.flows" in str(p.info["cmdline"])]
