"""Copying the user's files into data/raw."""

import os
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project
from plantwatch.sources.exports.collected import is_collected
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
        if source != project.raw / place and (incidents is None or source != incidents.resolve()):
            (project.raw / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, project.raw / place)


def collected_only(project: Project) -> list[Path]:
    """The files that `collect` has put in data/raw, if `data` holds nothing else."""
    found = [path for path in project.raw.parent.rglob("*") if path != project.raw]
    return found if all(path.parent == project.raw and is_collected(path) for path in found) else []


def _places(data: Sequence[Path]) -> dict[Path, Path]:
    """Return each file's place in data/raw, which is its place in the folder that was given.

    Several folders keep their own names, which may be those of machines. So do the folders of files of one name.
    """
    keep_folders = len({path.resolve() for path in data if path.is_dir()}) > 1
    found: dict[Path, tuple[Path, Path]] = {}
    for path in data:
        folder = path if path.is_dir() else path.parent
        for file in find_files([path]):
            under = _name(folder) if keep_folders and path.is_dir() else Path()
            found.setdefault(file.resolve(), (folder, under / file.relative_to(folder)))
    uses = Counter([Path("incidents.csv"), *(place for _, place in found.values())])
    return {
        file: _name(folder) / place if uses[place] > 1 else place for file, (folder, place) in found.items()
    }


def _places_in_layout(data: Sequence[Path], layout: str) -> dict[Path, Path]:
    """Each file's path in data/raw for a public layout, which needs its folder names and companion files."""
    files = find_files([path for path in data if path.exists()])
    files += companions(layout, files + [path for path in data if not path.exists()])
    return {file.resolve(): _name(file.parent) / file.name for file in files}


def _name(folder: Path) -> Path:
    return Path(Path(os.path.normpath(folder.absolute())).name)
