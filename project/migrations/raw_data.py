"""Takes data/raw from DVC, which owned it in format 0, and moves its earlier versions to the archive.

data/raw.dvc, and a version's lineage/raw.dvc, named a listing in DVC's cache. `.dvc/cache/raw-versions` held a copy
of each such pointer. Where a file had grown, `.dvc/cache/raw-prefixes/HASH` named the object that began with the
earlier content, and the length of that.
"""

import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import content_of, read_json, write_text
from plantwatch.project.inputs.archive import Addition, Archive
from plantwatch.project.paths import Project

_LISTING = re.compile(r"\b[0-9a-f]{32}\.dir\b")


def let_go_of_raw(project: Project) -> None:
    """See that DVC does not own data/raw, also after `git checkout` or `dvc exp apply` brings data/raw.dvc back."""
    pointer = project.raw.with_suffix(".dvc")
    if pointer.exists() and not any(project.raw.glob("*")):  # a clone, which needs the pointer for `dvc pull`
        return
    if (project.root / ".git").is_dir():
        # An old .gitignore lacks these, and `dvc exp apply` would stash them.
        _add_lines(project.root / ".git" / "info" / "exclude", "/data/.dvcignore", "/data/snapshot/")
    _add_lines(pointer.with_name(".dvcignore"), "/raw.dvc")
    if not pointer.exists():
        return
    files, cache = [file for file in project.raw.rglob("*") if file.is_file()], _cache(project).resolve()
    for file in files:
        is_hard_link = file.lstat().st_nlink > 1 and not file.stat().st_mode & 0o200
        if is_hard_link or file.resolve().is_relative_to(cache):  # with `cache.type` set
            shutil.copyfile(file, file.with_name(f".{file.name}.part")).replace(file)
    # `dvc checkout` deletes a folder that it no longer tracks, if all times of change are as it left them.
    for file in files:
        with suppress(OSError):  # it may be another user's
            status = file.stat()
            os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns - 2_000_000_000))
            break
    _add_lines(project.root / ".gitignore", "/data/snapshot/", "/data/.dvcignore")
    pointer.unlink(missing_ok=True)


def keep_old_inputs(project: Project) -> None:
    """Archive every version of data/raw that a run has read, and delete the notes about them."""
    notes, archive = project.root / ".dvc" / "cache", Archive(project.archive)
    pointers = [
        *notes.glob("raw-versions/*"),
        *project.root.glob("mlruns/*/*/artifacts/lineage/raw.dvc"),
        *project.root.glob("data/raw.dvc"),
    ]
    pointers.sort(key=lambda file: file.stat().st_mtime)
    versions = dict.fromkeys(name for file in pointers for name in _LISTING.findall(file.read_text("utf-8")))
    before, lost = None, 0
    for version in versions:
        try:
            _archived(project, version, before)
            before = version
        except FileNotFoundError:
            lost += 1
    if before and not archive.latest():  # so that the first new snapshot stores only what is new
        archive.set_latest(_archived(project, before))
    if lost:
        warn(f"DVC's cache lacks {counted(lost, 'earlier version')} of data/raw, so data/archive does too.")
    for folder in ("raw-versions", "raw-prefixes"):
        shutil.rmtree(notes / folder, ignore_errors=True)
    (notes / "stage-outputs.json").unlink(missing_ok=True)
    for name in ("raw-stored.json", "raw-sizes"):
        (project.state / name).unlink(missing_ok=True)


def old_snapshot_in(project: Project, lineage: Path) -> str:
    """The snapshot with the raw data of a version that names none. `lineage` holds that version's files."""
    if not (pointer := lineage / "raw.dvc").exists():
        raise PlantwatchError("This version's raw data was not under DVC. Look for it in Git.")
    try:
        return _archived(project, _LISTING.findall(pointer.read_text(encoding="utf-8"))[0])
    except FileNotFoundError:
        raise PlantwatchError(
            "This version's raw data is neither in data/archive nor in DVC's cache. Run `dvc pull`, "
            "or restore a backup and run this command there."
        ) from None


def _archived(project: Project, version: str, before: str | None = None) -> str:
    """The snapshot of a listing, which is made if there is none. It builds on that of the listing `before`."""
    archive, start = Archive(project.archive), f"0-{version.removesuffix('.dir')}"
    for folder in (project.archive, project.snapshot):
        if found := sorted(folder.glob(f"{start}-*.zip")):
            return found[0].stem
    cache = _cache(project)
    after = before and _archived(project, before)
    kept, hashes = archive.listing(after), _hashes(cache, before) if before else {}
    files: dict[str, Addition] = {
        path: kept[path] if hashes.get(path) == md5 else _holder(project, cache, md5)
        for path, md5 in _hashes(cache, version).items()
    }
    # Two copies of a project may divide the same files differently, so their names must differ.
    return archive.add(files.items(), after, f"{start}-{secrets.token_hex(3)}")


def _hashes(cache: Path, version: str) -> dict[str, str]:
    return {entry["relpath"]: entry["md5"] for entry in read_json(_object(cache, version))}


def _holder(project: Project, cache: Path, md5: str) -> tuple[Path, int | None]:
    """The object that begins with this content, and the length of the content if that object is longer."""
    notes, size, seen = project.root / ".dvc" / "cache" / "raw-prefixes", None, set()
    while not _object(cache, md5).exists() and md5 not in seen:
        seen.add(md5)
        md5, length = (notes / md5).read_text(encoding="utf-8").split()
        size = int(length) if size is None else size
    return _object(cache, md5), size


def _object(cache: Path, md5: str) -> Path:
    return cache / "files" / "md5" / md5[:2] / md5[2:]


def _cache(project: Project) -> Path:
    from dvc.config import Config  # slow to import

    return Path(Config(str(project.root / ".dvc"))["cache"].get("dir") or project.root / ".dvc" / "cache")


def _add_lines(file: Path, *lines: str) -> None:
    present = content_of(file).decode().splitlines()
    if missing := [line for line in lines if line not in present]:
        write_text(file, "\n".join([*present, *missing, ""]))
