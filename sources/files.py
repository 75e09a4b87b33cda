"""Which files of a folder are data, and in what order.

Folders are read recursively in natural name order (`2.csv` before `10.csv`), without hidden files, Office lock
files, `README`, `LICENSE` and `incidents.csv`.
"""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError

_NO_DATA = re.compile(
    r"\..*|~\$.*|__macosx|thumbs\.db|desktop\.ini|(readme|licen[cs]e)(\..*)?"
    r"|(incidents|verdicts)\.csv|verdict-readings",
    re.IGNORECASE,
)


def is_data(name: str) -> bool:
    """Whether a file or folder of this name may hold readings. Hidden files, READMEs and the like do not."""
    return not _NO_DATA.fullmatch(name)


def natural_order(name: str) -> tuple[list[str | int], str]:
    """Natural sort key: 2.csv comes before 10.csv."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def find_files(paths: Sequence[Path]) -> list[Path]:
    """Return the files in `paths` and the data files under its folders, each once."""
    files: dict[str, Path] = {}
    for path in map(Path, paths):
        try:
            if not path.exists():
                raise PlantwatchError(f"{path}: there is no such file or folder. Check the path.")
            for file in _walk(path, set()) if path.is_dir() else [path]:
                files.setdefault(os.path.realpath(file), file)
        except OSError as error:
            raise PlantwatchError(
                f"{error.filename or path}: cannot be opened ({error.strerror}). Check its path and permissions."
            ) from None
    return list(files.values())


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    visited.add(folder.resolve())  # links can lead in a circle
    for entry in sorted(folder.iterdir(), key=lambda entry: natural_order(entry.name)):
        if not is_data(entry.name):
            continue
        if not entry.is_dir():
            if entry.is_file() or not entry.exists():  # a broken link is reported; a pipe would hang
                yield entry
        elif entry.resolve() not in visited:
            yield from _walk(entry, visited)
