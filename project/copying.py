"""Copying the user's files into data/raw."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from plantwatch.models.errors import PlantwatchError
from plantwatch.project.folder import Project
from plantwatch.sources.load import find_files


def copy_data(data: Sequence[Path], incidents: Path | None, project: Project, layout: str) -> None:
    for source, place in _places(data, layout).items():
        if incidents is None or source != incidents.resolve():
            (project.raw / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, project.raw / place)


def _places(data: Sequence[Path], layout: str) -> dict[Path, Path]:
    """Each file's place in data/raw: its name, with as many of its folders as it needs."""
    if layout != "auto":  # a layout may tell its files apart by their folder
        from plantwatch.sources.layouts import companions

        files = find_files([path for path in data if path.exists()]) if any(map(Path.exists, data)) else []
        files += companions(layout, files + [path for path in data if not path.exists()])
        places = {file.resolve(): Path(*file.absolute().parts[-2:]) for file in files or find_files(data)}
    else:
        places = {}
        for path in data:
            for file in find_files([path]):
                place = file.relative_to(path) if path.is_dir() else Path(file.name)
                is_taken = place in places.values() or place.name == "incidents.csv"
                places.setdefault(
                    file.resolve(),
                    path.absolute().parts[-1 if path.is_dir() else -2] / place if is_taken else place,
                )
    if len(set(places.values())) < len(places):
        raise PlantwatchError("Two of the data files have the same name and folder name. Rename one.")
    return {source: place.relative_to(place.anchor) for source, place in places.items()}
