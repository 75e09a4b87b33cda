"""Which files go into a backup. They are chosen by name, so that a stray file of passwords does not."""

import re
from collections.abc import Iterator
from pathlib import Path

from plantwatch.models.core.errors import counted, warn
from plantwatch.project.inputs.cache_objects import HASH, cache_of, referred_to
from plantwatch.project.inputs.raw_versions import POINTERS, PREFIXES, holder_of, kept_listings
from plantwatch.project.paths import Project

SETTINGS = ("params.yaml", "connections.yaml", "prefect.yaml", "dvc.yaml", ".dvc/config")
REGISTRY = ("mlflow.db", "mlruns")
# operations comes before data, since `collect` moves files from the one to the other.
_RECORDS = ("plant.id", "expectations.json", "suspects.csv", "dvc.lock", "operations", "data", "reports")
_TOOLS = (".git", ".gitignore", ".gitattributes", ".dvcignore", ".dvc/.gitignore")
_CACHE_NOTES = (POINTERS, PREFIXES, "stage-outputs.json")
_STATE = ("stage", "decisions.json", "fingerprints", "registry-id", "raw-stored.json", "watch", "monitors")
WORKSPACE = (
    *SETTINGS,
    *_RECORDS,
    *_TOOLS,
    *(f".dvc/cache/{name}" for name in _CACHE_NOTES),
    *(f".plantwatch/{name}" for name in _STATE),
)
# Git's configuration may hold a token. The rest only makes sense to a running process.
_SKIPPED = re.compile(
    r"\.git(/.+)?/(config|hooks/.*|FETCH_HEAD)|(\.git|operations|\.plantwatch)/.*(\.lock|\.db-(wal|shm|journal))"
    r"|(.*/)?\.[^/]+\.\d+\.(part|old)(/.*)?"
)
_KEY_FOLDER = "operations/connections/"


def files_in(project: Project, names: tuple[str, ...]) -> Iterator[tuple[str, Path]]:
    """The files at or below these paths, each with its path in the project. Links are followed."""
    for name in names:
        if name == ".git" and not (project.root / name).is_dir():  # it points to a repository elsewhere
            continue
        for file in _walk(project.root / name, ()):
            if not _SKIPPED.fullmatch(path := file.relative_to(project.root).as_posix()):
                yield path, file


def is_private_key(path: str, file: Path) -> bool:
    """Whether this is a key that a connection has made for itself."""
    return path.startswith(_KEY_FOLDER) and b"PRIVATE KEY-----" in file.read_bytes()


def cache_objects(project: Project) -> Iterator[tuple[str, Path, str]]:
    """The path in the project, the file and the hash of each object in DVC's cache that a version or a commit needs."""
    if not (project.root / ".dvc").is_dir():
        return
    cache, raw = cache_of(project), kept_listings(project)
    for pointer in project.root.glob("mlruns/*/*/artifacts/lineage/raw.dvc"):
        raw.update(HASH.findall(pointer.read_text(encoding="utf-8")))
    inputs = {holder_of(project, cache, name)[0] for name in cache.with_contents(raw)}
    if lost := [name for name in inputs if not cache.path(name).exists()]:
        warn(f"DVC's cache lacks {counted(len(lost), 'file')} of earlier raw data, so the backup does too.")
    for name in sorted(inputs | cache.with_contents(referred_to(project))):
        if (file := cache.path(name)).is_file():
            yield f".dvc/cache/{file.relative_to(cache.folder).as_posix()}", file, name


def not_ours(project: Project) -> list[str]:
    """What the user has put in the project's folder, which a backup leaves out."""
    known = {name.partition("/")[0] for name in (*WORKSPACE, *REGISTRY)} | {".venv"}
    found = [*project.root.iterdir(), *project.root.glob(".dvc/config.local")]
    names = (path.relative_to(project.root).as_posix() for path in found)
    return sorted(name for name in names if name not in known and not name.startswith("mlflow.db"))


def _walk(path: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir() and (real := path.resolve()) not in above:
        for child in sorted(path.iterdir()):
            yield from _walk(child, (*above, real))
    elif path.is_symlink() and not path.exists():
        warn(f"{path} is a link to nothing, and is left out.")
