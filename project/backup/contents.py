"""Which files go into a backup. They are chosen by name, so that a stray file of passwords does not."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from plantwatch.models.core.errors import warn
from plantwatch.project.paths import Project

SETTINGS = ("params.yaml", "connections.yaml", "prefect.yaml", "dvc.yaml", ".dvc/config")
# The store, and the files that are written from it.
STORE = (
    "operations/alarms.db",
    *(f"data/raw/{name}" for name in ("verdicts.csv", "verdict-readings", "incidents.csv")),
    "suspects.csv",
)
# The versions, and their inputs. A snapshot is whole before `latest` names it.
REGISTRY = ("mlflow.db", "mlruns", "data/archive/latest", "data/archive")
_RECORDS = ("plant.id", "expectations.json", "dvc.lock", "operations", "data", "reports")
_TOOLS = (".git", ".gitignore", ".gitattributes", ".dvcignore", ".dvc/.gitignore")
_STATE = ("stage", "format", "decisions.json", "fingerprints", "registry-id", "monitors")
WORKSPACE = (*SETTINGS, *_RECORDS, *_TOOLS, *(f".plantwatch/{name}" for name in _STATE))
EVERYTHING = (*STORE, *REGISTRY, *WORKSPACE)
# Git's configuration may hold a token. data/snapshot repeats data/archive, and an index is made again from its
# readings. The rest only makes sense to a running process.
_SKIPPED = re.compile(
    r"\.git(/.+)?/(config|hooks/.*|FETCH_HEAD)|(\.git|operations|\.plantwatch)/.*(\.lock|\.db-(wal|shm|journal))"
    r"|data/snapshot/.*|operations/\w+/indexes/.*|(.*/)?\.[^/]+\.\d+\.(part|old)(/.*)?"
)
_KEY_FOLDER = "operations/connections/"
_REFERENCE = re.compile(r"\$\{[^}]*\}|\{\{.*?\}\}")
_SUSPECT = re.compile(
    r"""(passw|pwd|secret|token|authorization|credential|_key|-key|apikey|auth_string|connection_string)
        \w*["']?\s*[:=]\s*+(?!["']?(Bearer\s*|Basic\s*)?["']?\s*($|[,}\#&]))   # a key with a value
    | ://[^/\s]*:[^/\s]+@                                                     # a password in an address
    """,
    re.IGNORECASE | re.VERBOSE,
)
# The address of a webhook or a chat room is itself the secret.
_ADDRESS = re.compile(r"(?<![\w.+])(?!opc\.tcp|mqtt|postgres|mysql|mssql|oracle|sqlite)[\w.+]+://\S+")
_BARE_HOST = re.compile(r"""https?://[\w.-]+(:\d+)?/?["',\]]*""")


def files_in(project: Project, names: tuple[str, ...]) -> Iterator[tuple[str, Path]]:
    """The files at or below these paths, each with its path in the project. Links are followed.

    A file belongs to the first name in `EVERYTHING` that holds it.
    """
    for name in names:
        earlier = tuple(f"{each}/" for each in EVERYTHING[: EVERYTHING.index(name)])
        if name == ".git" and not (project.root / name).is_dir():  # it points to a repository elsewhere
            continue
        for file in _walk(project.root / name, ()):
            path = file.relative_to(project.root).as_posix()
            if not (_SKIPPED.fullmatch(path) or f"{path}/".startswith(earlier)):
                yield path, file


def is_private_key(path: str, file: Path) -> bool:
    """Whether this is a key that a connection has made for itself."""
    return path.startswith(_KEY_FOLDER) and b"PRIVATE KEY-----" in file.read_bytes()


def not_ours(project: Project) -> list[str]:
    """What the user has put in the project's folder, which a backup leaves out."""
    known = {name.partition("/")[0] for name in EVERYTHING} | {".venv"}
    found = [*project.root.iterdir(), *project.root.glob(".dvc/config.local")]
    names = (path.relative_to(project.root).as_posix() for path in found)
    return sorted(name for name in names if name not in known and not name.startswith("mlflow.db"))


def _walk(path: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.is_dir() and (real := path.resolve()) not in above:
        with suppress(FileNotFoundError):  # a folder that was deleted just now
            for child in sorted(path.iterdir()):
                yield from _walk(child, (*above, real))
    elif path.is_symlink() and not path.exists():
        warn(f"{path} is a link to nothing, and is left out.")


def possible_secrets(project: Project) -> Iterator[str]:
    """The settings that may hold a secret, such as "connections.yaml line 4". It errs towards finding too many."""
    for name in SETTINGS:
        if (file := project.root / name).is_file():
            for number, line in enumerate(file.read_text(encoding="utf-8", errors="replace").splitlines(), 1):
                addresses = _ADDRESS.findall(line) if file == project.connections else []
                has_path = not all(_BARE_HOST.fullmatch(each) for each in addresses if "${" not in each)
                if has_path or _SUSPECT.search(_REFERENCE.sub("", line)):
                    yield f"{name} line {number}"
