"""Whole commands in a project of the simulated plant: 6,048 rows of 17 sensors, and the default detectors."""

import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.rows import RESULTS
from benchmarks.timing import Timing, timed

BIN = Path(sys.executable).parent
DAYS = 42


def pandas_import() -> Timing:
    return timed(lambda: _run(RESULTS, "python", "-c", "import pandas"), repeats=5)


def command(words: list[str]) -> Timing:
    """Time `plantwatch` with these words, in a trained project. `../day` holds the next day's export."""
    folder = Path(_exports().name)
    _first_run(folder)
    return timed(lambda: _run(folder / "plant", "plantwatch", *words), repeats=5)


def first_run() -> Timing:
    folder = Path(_exports().name)
    return timed(lambda: _first_run(folder), repeats=1)


@cache
def _exports() -> TemporaryDirectory[str]:
    folder = TemporaryDirectory(dir=RESULTS)
    _run(Path(folder.name), "plantwatch", "simulate", "-o", "exports", "--days", str(DAYS))
    _run(Path(folder.name), "plantwatch", "simulate", "-o", "day", "--first-day", str(DAYS), "--days", "1")
    return folder


def _first_run(folder: Path) -> None:
    shutil.rmtree(folder / "plant", ignore_errors=True)
    _run(folder, "plantwatch", "init", "plant", "--data", "exports")
    _run(folder / "plant", "dvc", "repro")


def _run(folder: Path, program: str, *words: str) -> None:
    subprocess.run([BIN / program, *words], cwd=folder, check=True, capture_output=True)
