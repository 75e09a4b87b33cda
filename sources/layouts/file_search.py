"""Sort a data set's files by role, and find the files that belong with them."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.sources.settings import setting


def folder_of(file: Path) -> str:
    """The name of the file's folder, which a relative path may not show."""
    return Path(os.path.normpath(file.absolute())).parent.name


def near(file: Path, *places: str) -> Path:
    """The path that `places` lead to from the file's folder. It stays relative, since messages show it."""
    return Path(os.path.normpath(file.parent.joinpath(*places)))


def first_file(candidates: Iterable[Path]) -> Path | None:
    return next((file for file in candidates if file.is_file()), None)


def with_suffix(files: Sequence[Path], suffixes: tuple[str, ...], expected: str) -> list[Path]:
    """The files of readings. The others are the licences, notes and labels that data sets come with."""
    found = [file for file in files if file.name.lower().endswith(suffixes)]
    if not found:
        raise wrong_files_error(files, expected)
    return found


def wrong_files_error(files: Sequence[Path], expected: str) -> PlantwatchError:
    return PlantwatchError(
        f"{listed(files, 3)}: this layout takes {expected}, and there are none. "
        f"Give those, or change {setting('layout')}."
    )


def only_series(files: Sequence[Path], suffix: str, expected: str) -> Path:
    """The file of readings, where a file holds a whole series."""
    series = with_suffix(files, (suffix,), expected)
    check_one_series(series, "series", series[0])
    return series[0]


def check_one_series(series: Iterable[object], kind: str, example: object) -> None:
    distinct = list(dict.fromkeys(series))
    if len(distinct) > 1:
        raise PlantwatchError(
            f"{listed(distinct, 3)}: these are {len(distinct)} independent {kind}, and a project watches one. "
            f"Give one alone, such as {example}, and make a project for each."
        )
