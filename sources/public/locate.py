"""Where the public data sets lie on this machine."""

import os
import tarfile
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import replacing
from plantwatch.sources.public.catalogue import hashes_of


def usual_folder() -> Path:
    return Path(os.environ.get("PLANTWATCH_DATA") or user_cache_path("plantwatch") / "data")


def find(name: str, data: Path) -> Path:
    """Return the folder with all of a data set's files. An archive `name`.tar.xz is unpacked into the user's cache."""
    folder, archive = data / name, data / f"{name}.tar.xz"
    if not folder.is_dir() and archive.is_file():
        folder = _unpacked(archive) / name
    if missing := [path for path in hashes_of(name) if not (folder / path).is_file()]:
        raise PlantwatchError(
            f"{folder / missing[0]} is missing. Run `plantwatch fetch {name}`, or check --data."
        )
    return folder


def _unpacked(archive: Path) -> Path:
    folder = user_cache_path("plantwatch", ensure_exists=True) / f"{archive.name}-{archive.stat().st_size}"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            try:
                with replacing(folder) as draft, tarfile.open(archive) as files:
                    files.extractall(draft, filter="data")
            except (tarfile.TarError, EOFError) as error:
                raise PlantwatchError(
                    f"{archive} cannot be unpacked: {error}. Remove it, and fetch the set."
                ) from None
    return folder
