"""The file `plant.id`: a random word that tells a project from others of the same name."""

import re
import secrets
import subprocess
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import write_text

FILE = "plant.id"
FIRST_COMMIT = "Start a plantwatch project"
_DIGITS = 12
_UPGRADED = "upgraded"
_COMMENT = (
    "# This plant's identity on shared MLflow and Prefect servers. Keep it in Git.\n"
    "# To make a copied folder into a new plant, run `plantwatch registry identity --new`.\n"
)


@dataclass(frozen=True)
class PlantId:
    value: str
    is_upgraded: bool = False
    """Whether the project is older than its identity, so that it may have versions that name no owner."""


def plant_id(root: Path) -> PlantId:
    """The identity of the project in `root`. A project that has none gets one."""
    file = root / FILE
    if not file.exists():
        with FileLock(root / ".plantwatch" / "identity.lock"):
            if not file.exists():
                value = _first_commit(root) or secrets.token_hex(_DIGITS // 2)
                write_text(file, f"{_COMMENT}{value} {_UPGRADED}\n")
    words = re.sub(r"#.*", "", file.read_text(encoding="utf-8-sig", errors="replace")).split()
    if not words or not re.fullmatch(r"[a-z0-9]{6,32}", words[0]) or words[1:] not in ([], [_UPGRADED]):
        raise PlantwatchError(
            f"{file} holds no identity. Restore it from Git or a backup, or run `plantwatch registry identity --new`."
        )
    return PlantId(words[0], _UPGRADED in words[1:])


def new_plant_id(root: Path) -> str:
    """Give the project in `root` a new identity, and return it."""
    value = secrets.token_hex(_DIGITS // 2)
    write_plant_id(root, value)
    return value


def write_plant_id(root: Path, value: str) -> None:
    write_text(root / FILE, f"{_COMMENT}{value}\n")


def _first_commit(root: Path) -> str | None:
    """The start of the hash of the commit that `init` made. All clones of an older project agree on it."""
    if not (root / ".git").exists():
        return None
    # Git refuses a folder of another user, such as the service's, unless it is named as safe.
    command = ["git", "-c", f"safe.directory={root}", "log", "--max-parents=0", "--format=%H %s"]
    try:
        done = subprocess.run(
            command, cwd=root, capture_output=True, text=True, errors="replace", check=False
        )
    except FileNotFoundError:
        return None
    commits = [line.partition(" ") for line in done.stdout.splitlines()]
    return next((commit[:_DIGITS] for commit, _, subject in commits if subject == FIRST_COMMIT), None)
