"""This machine's copies of the public data sets: fetching one, and finding it again.

A file gets its name only once its SHA-256 is that of the copy on which the manual's results were measured.
"""

import io
import os
import tarfile
import zipfile
from functools import lru_cache
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from filelock import FileLock
from platformdirs import user_cache_path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.training_data import Progress
from plantwatch.sources.public.catalogue import PUBLISHERS, content_hash, hashes_of

TIMEOUT_SECONDS = 60


def fetch(name: str, data: Path, mirror: str | None, progress: Progress) -> int:
    """Download a data set into `data`/`name`, and return how many files were downloaded.

    Files that are there with the right hash are kept. `mirror` is the URL of a folder that this function has filled.
    """
    hashes, downloaded = hashes_of(name), 0
    download = lru_cache(maxsize=1)(_download)  # an archive serves many files in a row
    for done, (path, expected) in enumerate(hashes.items(), start=1):
        file = data / name / path
        if not (file.is_file() and content_hash(file.read_bytes()) == expected):
            address, zipped = (
                (f"{mirror.rstrip('/')}/{name}/{path}", False) if mirror else _address(name, path)
            )
            content = _member(download(address), path, address) if zipped else download(address)
            if content_hash(content) != expected:
                raise PlantwatchError(
                    f"{address} did not give the {path} that the benchmarks were made with: its hash differs. "
                    "It was not kept. Try again, or name another copy with --mirror."
                )
            with replacing(file) as draft:
                draft.write_bytes(content)
            downloaded += 1
        progress(done, len(hashes), {})
    return downloaded


def _address(name: str, path: str) -> tuple[str, bool]:
    """Return a file's URL, and whether that is a zip file which contains it."""
    publisher = PUBLISHERS[name]
    archive = next((address for ending, address in publisher.archives.items() if path.endswith(ending)), None)
    return archive or f"{publisher.base}/{path}", archive is not None


def _download(address: str) -> bytes:
    try:
        with urlopen(address, timeout=TIMEOUT_SECONDS) as answer:
            return answer.read()
    except (OSError, ValueError, HTTPException) as error:
        raise PlantwatchError(
            f"{address} cannot be downloaded: {getattr(error, 'reason', error)}. What has arrived is kept. "
            "Try again, or name another copy with --mirror."
        ) from None


def _member(archive: bytes, path: str, address: str) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            names = [name for name in files.namelist() if f"/{name}".endswith(f"/{path}")]
            return files.read(min(names, key=len))
    except (zipfile.BadZipFile, ValueError):
        raise PlantwatchError(
            f"{address} is not a zip file that holds {path}. Name a copy with --mirror."
        ) from None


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
