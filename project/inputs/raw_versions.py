"""Every version of data/raw that a run has read, kept in DVC's cache.

A file that grows would be stored whole at every run. So an earlier copy that is the start of the new one is replaced
by a note of its length.
"""

import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import hash_files, read_json, write_json, write_text
from plantwatch.project.inputs.cache_objects import HASH, Cache, cache_of, md5_of, referred_to
from plantwatch.project.paths import Project, unsettled_files

POINTERS, PREFIXES = "raw-versions", "raw-prefixes"

Stored = dict[str, tuple[int, int, str]]
"""Each file's size, time of change and hash, by its path within data/raw."""


def kept_listings(project: Project) -> set[str]:
    """The names, in the cache, of the listings of all kept versions."""
    pointers = _records(project, POINTERS).glob("*")
    return {name for file in pointers for name in HASH.findall(file.read_text(encoding="utf-8"))}


def holder_of(project: Project, cache: Cache, name: str) -> tuple[str, int | None]:
    """The object that holds the content called `name`, and how many of its bytes that is (None for all)."""
    size, seen = None, set()
    while not cache.path(name).exists() and (note := _records(project, PREFIXES) / name).exists():
        if name in seen:
            break
        seen.add(name)
        name, length = note.read_text(encoding="utf-8").split()
        size = int(length) if size is None else size
    return name, size


def keep_raw_version(project: Project, copies: Mapping[str, Path]) -> None:
    """Store data/raw as `ingest` has read it, and point raw.dvc at that. `copies` stand for the files that grow.

    DVC has stored the folder before. But it hashes a file and copies it in two steps, which go wrong if it grows.
    """
    from dvc.repo import Repo  # slow to import
    from dvc.utils.serialize import modify_yaml

    pointer, record = project.raw.with_suffix(".dvc"), project.state / "raw-stored.json"
    if not pointer.exists() or not (project.root / ".dvc").is_dir():
        return
    before: Stored = read_json(record) if record.exists() else {}
    with Repo(str(project.root)) as repo, TemporaryDirectory(dir=project.state) as scratch:
        found = map(Path, repo.dvcignore.find(repo.fs, str(project.raw)))
        files = {file.relative_to(project.raw).as_posix(): file for file in found} | dict(copies)
        stored = {
            name: _store(repo.cache.local, file, before.get(name), Path(scratch))
            for name, file in sorted(files.items())
            if name not in unsettled_files()
        }
        listing = Path(scratch) / "listing"
        listing.write_text(json.dumps([{"md5": md5, "relpath": name} for name, (*_, md5) in stored.items()]))
        version = f"{md5_of(listing)}.dir"
        repo.cache.local.add(str(listing), repo.cache.local.fs, version)
    if version not in pointer.read_text(encoding="utf-8"):
        with modify_yaml(str(pointer)) as content:
            total = sum(size for size, *_ in stored.values())
            content["outs"][0].update(md5=version, size=total, nfiles=len(stored))
    write_text(_records(project, POINTERS) / hash_files([pointer])[:16], pointer.read_text(encoding="utf-8"))
    try:
        _drop_repeats(project, before, stored, since=record if record.exists() else project.state / "checked")
    except ChildProcessError as error:
        warn(f"Earlier copies of files that grow stay in DVC's cache. {error}")
    write_json(record, stored)


def _store(
    objects: Any, file: Path, before: tuple[int, int, str] | None, scratch: Path
) -> tuple[int, int, str]:
    status = file.stat()
    size, changed = status.st_size, status.st_mtime_ns
    md5 = before[2] if before and (before[0], before[1]) == (size, changed) else md5_of(file, size)
    held = Path(objects.oid_to_path(md5))
    if held.exists() and held.stat().st_size == size:
        return size, changed, md5
    copy = shutil.copyfile(file, scratch / "copy")
    size, md5 = copy.stat().st_size, md5_of(copy)
    held = Path(objects.oid_to_path(md5))
    if held.exists() and held.stat().st_size != size:
        held.unlink()
    objects.add(str(copy), objects.fs, md5)
    return size, changed, md5


def _drop_repeats(project: Project, before: Stored, stored: Stored, since: Path) -> None:
    """Delete the copies that only repeat the start of a raw file: the last version's, and those made `since`."""
    cache = cache_of(project)
    if not cache.belongs_to(project):
        return
    copies = {(name, md5) for name, (*_, md5) in before.items()}
    start, kept = since.stat().st_mtime if since.exists() else float("inf"), kept_listings(project)
    for listing, file in cache.listings().items():
        if listing not in kept and file.stat().st_mtime >= start:
            with suppress(ValueError):
                copies |= {(entry["relpath"], entry["md5"]) for entry in read_json(file)}
    current = {md5 for *_, md5 in stored.values()}
    others = {(name, md5) for name, md5 in copies if md5 not in current and (project.raw / name).is_file()}
    needed = cache.with_contents(referred_to(project)) if others else set()
    for name, md5 in others:
        if not (copy := cache.path(md5)).exists():
            continue
        size, content = copy.stat().st_size, md5_of(copy)
        if md5 in needed and content == md5:
            continue
        if name in stored and size < stored[name][0] and md5_of(cache.path(stored[name][2]), size) == md5:
            write_text(_records(project, PREFIXES) / md5, f"{stored[name][2]} {size}\n")
            copy.unlink()
        elif md5_of(project.raw / name, size) == content and (
            content != md5 or md5 not in cache.with_contents(kept)
        ):
            copy.unlink()  # DVC took it from the growing file, and no run has read it


def bring_back(project: Project, pointer: Path, folder: Path) -> int:
    """Copy a run's raw data into `folder`. `pointer` is that run's raw.dvc. Returns the number of files."""
    if not pointer.exists():
        raise PlantwatchError(
            "This version's raw data was not under DVC; look for it in Git. `dvc add data/raw` starts that."
        )
    cache = cache_of(project)
    try:
        files = read_json(cache.path(HASH.findall(pointer.read_text(encoding="utf-8"))[0]))
        for entry in files:
            holder, size = holder_of(project, cache, entry["md5"])
            (target := folder / entry["relpath"]).parent.mkdir(parents=True, exist_ok=True)
            with shutil.copyfile(cache.path(holder), target).open("r+b") as copy:
                copy.truncate(target.stat().st_size if size is None else size)
            if md5_of(target) != entry["md5"]:
                warn(
                    f"{entry['relpath']} is not as this version had it. It grew while DVC copied it, or is damaged."
                )
    except FileNotFoundError:
        raise PlantwatchError(
            "This version's raw data is no longer in DVC's cache. `dvc push` does not keep earlier versions; "
            "`plantwatch backup` does. Restore a backup, and run this command there."
        ) from None
    return len(files)


def _records(project: Project, kind: str) -> Path:
    return project.home / ".dvc" / "cache" / kind
