"""data/snapshot: the copy of the archive that DVC versions, so that it can be pushed, pulled and experimented on.

DVC may roll that folder back or empty it, since the next run fills it again from data/archive. It holds every
snapshot, so `dvc gc` keeps them all and `dvc push` sends them all. Its files are hard links where the disk allows.
"""

import logging
import shutil
from contextlib import chdir
from pathlib import Path

from plantwatch.models.core.errors import counted, listed, warn
from plantwatch.models.core.files import replacing, write_text
from plantwatch.project.inputs.archive import Archive, ArchivedFile, starts_with
from plantwatch.project.log import log
from plantwatch.project.paths import Project


def publish(project: Project) -> None:
    """Bring data/snapshot up to date, and have DVC store it and point data/snapshot.dvc at it."""
    if project.is_copy or not (project.root / ".dvc").is_dir():
        return
    archive, copy, record = Archive(project.archive), Archive(project.snapshot), project.state / "published"
    _link_missing(archive, copy)
    if copy.latest() != (latest := archive.latest() or ""):
        (copy.folder / "latest").unlink(missing_ok=True)  # it may be a link into DVC's cache
        copy.set_latest(latest)

    def state() -> str:
        pointer = project.snapshot.with_suffix(".dvc")  # Git and DVC may have put another in its place
        return f"{latest} {len(copy.names())} {pointer.exists() and pointer.stat().st_ctime_ns}"

    if not record.exists() or record.read_text(encoding="utf-8") != state():
        from dvc.exceptions import DvcException
        from dvc.repo import Repo  # slow to import

        logging.getLogger("dvc").setLevel(logging.ERROR)
        try:
            with chdir(project.root), Repo() as repo:
                repo.add("data/snapshot", relink=False)
        except DvcException as error:
            raise ChildProcessError(f"`dvc add data/snapshot` failed: {error}") from error
        write_text(record, state())


def take_in_pulled(project: Project) -> None:
    """Take in the snapshots that another copy of the project has made, and bring its changes to data/raw.

    This fills data/raw in a clone, and in the copy where a queued experiment runs.
    """
    archive, pulled = Archive(project.archive), Archive(project.snapshot)
    if project.is_copy and not pulled.latest():  # DVC checks out only what an experiment's targets depend on
        pulled = Archive(Project(project.home).archive)
    theirs = pulled.latest()
    if not (theirs and pulled.path(theirs).exists()):
        if not archive.latest() and project.snapshot.with_suffix(".dvc").exists():
            warn("The raw data that DVC holds for this project is not here. `dvc pull` fetches it.")
        return
    if is_new := not archive.path(theirs).exists():
        _merge(project, pulled, theirs, max(archive.names() & pulled.names(), default=None))
    archive.create()
    _link_missing(pulled, archive)
    if is_new:
        archive.set_latest(theirs)


def _merge(project: Project, pulled: Archive, name: str, common: str | None) -> None:
    """Apply the changes since the snapshot `common` to the files that nobody has changed here."""
    base, theirs = pulled.listing(common), pulled.listing(name)
    changed = [
        path
        for path in sorted(base.keys() | theirs.keys())
        if base.get(path, ())[:2] != theirs.get(path, ())[:2]
        and not _is(project.raw / path, theirs.get(path))
    ]
    clashes = [path for path in changed if not _is(project.raw / path, base.get(path))]
    new = {path: theirs[path] for path in changed if path in theirs and path not in clashes}
    withdrawn = [path for path in changed if path not in theirs and path not in clashes]
    pulled.unpack(new, project.raw)
    for path in withdrawn:
        (project.raw / path).unlink()
    if new:
        log.info(f"Put {counted(len(new), 'file')} of snapshot {name} in data/raw.")
    if withdrawn:
        log.info(f"Withdrawn in snapshot {name}, and now kept only in data/archive: {listed(withdrawn)}.")
    if clashes:
        warn(
            f"Changed both here and in snapshot {name}: {listed(clashes)}. The files in data/raw are used. "
            "To use the others, copy them from the project that made that snapshot."
        )


def _is(file: Path, archived: ArchivedFile | None) -> bool:
    if archived is None or not file.exists():
        return archived is None and not file.exists()
    return file.stat().st_size == archived.size and starts_with(file, archived)


def _link_missing(source: Archive, target: Archive) -> None:
    for name in sorted(source.names() - target.names()):
        with replacing(target.path(name)) as draft:
            link_or_copy(source.path(name), draft)


def link_or_copy(source: Path | str, target: Path | str) -> None:
    """Only for a file that is never changed in place."""
    try:
        Path(target).hardlink_to(Path(source).resolve())
    except OSError:  # another disk, or one without links
        shutil.copyfile(source, target)
