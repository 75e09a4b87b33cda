"""Projects that several sides start from. They take long to make, so each is made once for a version of the code."""

import shutil
from collections.abc import Callable
from pathlib import Path

from benchmarks.measuring import code_hash
from benchmarks.rows import RESULTS


def kept(name: str, fill: Callable[[Path], object]) -> Path:
    """The folder `name`, as `fill` leaves it."""
    folder, code = RESULTS / "projects" / name, code_hash()
    stamp = folder / "code.txt"
    if not stamp.exists() or stamp.read_text() != code:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        fill(folder)
        stamp.write_text(code)
    return folder
