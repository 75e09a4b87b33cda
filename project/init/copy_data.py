"""Copying the user's files into data/raw."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project
from plantwatch.sources.layouts import companions
from plantwatch.sources.load import find_files


def copy_data(data: Sequence[Path], incidents: Path | None, project: Project, layout: str) -> None:
    """Copy the files and folders in `data` into data/raw, except the incident log."""
    places = _places(data) if layout == "auto" else _places_in_layout(data, layout)
    if len(set(places.values())) < len(places):
        raise PlantwatchError(
            "Two of the data files have the same name and the same folder name. Rename one."
        )
    for source, place in places.items():
        if incidents is None or source != incidents.resolve():
            (project.raw / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, project.raw / place)


def _places(data: Sequence[Path]) -> dict[Path, Path]:
    """Each file's path in data/raw: as within the given folder, or under that folder's name after a clash."""
    places: dict[Path, Path] = {}
    taken = {Path("incidents.csv")}
    for path in data:
        folder = path if path.is_dir() else path.parent
        for file in find_files([path]):
            place = file.relative_to(folder)
            taken.add(places.setdefault(file.resolve(), _name(folder) / place if place in taken else place))
    return places


def _places_in_layout(data: Sequence[Path], layout: str) -> dict[Path, Path]:
    """Each file's path in data/raw for a public layout, which needs its folder names and companion files."""
    files = find_files([path for path in data if path.exists()])
    files += companions(layout, files + [path for path in data if not path.exists()])
    return {file.resolve(): _name(file.parent) / file.name for file in files}


def _name(folder: Path) -> Path:
    return Path(Path(os.path.normpath(folder.absolute())).name)
