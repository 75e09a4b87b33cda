"""Measures a row, each side in a fresh process, and keeps the result so that a stopped run can go on."""

import hashlib
import json
import os
import platform
import subprocess
import tempfile
import tomllib
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import distributions
from pathlib import Path

import psutil

from benchmarks.rows import CHECKOUT, RESULTS, Row, Side
from benchmarks.timing import Timing
from plantwatch.models.core.files import read_json, write_json

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "TF_NUM_INTRAOP_THREADS",
    "TF_NUM_INTEROP_THREADS",
)


class MeasurementError(Exception):
    """A side could not be installed or run."""


@dataclass
class Result:
    """One run of a row."""

    ours: Timing
    theirs: Timing
    threads: int
    hardware: str


def runs_of(row: Row, threads: int, runs: int, fresh: bool) -> list[Result]:
    """Measure the row `runs` times. Stored runs count while the code, threads and hardware are unchanged."""
    file = RESULTS / f"{row.name}.json"
    conditions = {"code": code_hash(), "threads": threads, "hardware": hardware()}
    kept = read_json(file) if file.exists() and not fresh else {}
    timings = [Timing(**each) for each in kept["timings"]] if kept.get("conditions") == conditions else []
    RESULTS.mkdir(parents=True, exist_ok=True)
    while len(timings) < 2 * runs:  # the sides take turns, so that each ratio is of the same minutes
        timings.append(measure(row.theirs if len(timings) % 2 else row.ours, threads))
        write_json(file, {"conditions": conditions, "timings": list(map(asdict, timings))})
    return [Result(timings[2 * run], timings[2 * run + 1], threads, hardware()) for run in range(runs)]


def code_hash(checkout: Path = CHECKOUT) -> str:
    """A hash of plantwatch's source, the benchmarks' source and the versions of all installed libraries."""
    setup = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
    digest = hashlib.sha256(_library_versions().encode())
    for folder in ("benchmarks", *setup["package-dir"].values()):
        for file in sorted((checkout / folder).rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                digest.update(bytes(file.relative_to(checkout)) + b"\0" + file.read_bytes())
    return digest.hexdigest()


@cache
def _library_versions() -> str:
    return " ".join(sorted(f"{library.name}=={library.version}" for library in distributions()))


def measure(side: Side, threads: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "timing.json"
        arguments = [side.function, json.dumps(dict(side.arguments)), str(file)]
        done = subprocess.run(
            [side.python(), "-m", "benchmarks.timing", *arguments],
            cwd=CHECKOUT,
            env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads)),
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise MeasurementError(
                f"{side.function} ended with status {done.returncode}:\n{done.stderr[-3000:]}"
            )
        return Timing(**json.loads(file.read_text()))


def hardware() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor() or platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB"
