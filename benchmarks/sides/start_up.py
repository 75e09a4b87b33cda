"""Whole commands in a project of the simulated plant: 6,048 rows of 17 sensors, and the default detectors."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.rows import RESULTS
from benchmarks.sides.kept import kept
from benchmarks.sides.registry import repeat_first_version
from benchmarks.timing import Timing, timed
from plantwatch.registry.database import DATABASE

BIN = Path(sys.executable).parent
DAYS = 42


def pandas_import() -> Timing:
    return timed(lambda: _run(RESULTS, "python", "-c", "import pandas"))


def command(words: list[str]) -> Timing:
    """Time `plantwatch` with these words, in a trained project. `../day` holds the next day's export."""
    root = _trained() / "plant"
    return timed(lambda: _run(root, "plantwatch", *words))


def long_list(versions: int) -> Timing:
    """Time `registry list`, with copies of the first version added up to this number."""
    with TemporaryDirectory(dir=RESULTS) as folder:
        root = shutil.copytree(_trained() / "plant", Path(folder) / "plant", symlinks=True)
        with closing(sqlite3.connect(root / DATABASE)) as database, database:
            (newest,) = database.execute("SELECT max(version) FROM model_versions").fetchone()
            repeat_first_version(database, range(newest + 1, versions + 1))
        return timed(lambda: _run(root, "plantwatch", "registry", "list"))


def first_run() -> Timing:
    """A project's first run, but not the machine's: that one also fills the user's cache with empty databases."""
    exports = _trained() / "exports"
    with TemporaryDirectory(dir=RESULTS) as folder:
        return timed(lambda: _first_run(Path(folder), exports), repeats=1, warm_up=0)


def _trained() -> Path:
    def fill(folder: Path) -> None:
        _run(folder, "plantwatch", "simulate", "-o", "exports", "--days", str(DAYS))
        _run(folder, "plantwatch", "simulate", "-o", "day", "--first-day", str(DAYS), "--days", "1")
        _first_run(folder, folder / "exports")

    return kept("simulated", fill)


def _first_run(folder: Path, exports: Path) -> None:
    _run(folder, "plantwatch", "init", "plant", "--data", str(exports))
    _run(folder / "plant", "dvc", "repro")


def _run(folder: Path, program: str, *words: str) -> None:
    subprocess.run([BIN / program, *words], cwd=folder, check=True, capture_output=True)
