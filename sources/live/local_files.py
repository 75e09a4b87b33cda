"""The files of a connection: those that its settings name, and those that it keeps for itself."""

import re
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import write_text


def named_file(folder: Path, path: str, setting: str) -> Path:
    """The file that `setting` names. A relative path starts at the project's `folder`."""
    file = folder / Path(path).expanduser()
    if not file.is_file():
        raise PlantwatchError(f"{setting}: there is no file {file}.")
    return file


def kept_file(folder: Path, name: str) -> Path:
    """Where a connection keeps a file between runs."""
    return folder / "operations" / "connections" / re.sub(r"[^\w.-]", "_", name)


def make_room_for(file: Path) -> None:
    """Make the folder of a `kept_file`, and keep it out of Git."""
    ignore = file.parent.parent / ".gitignore"
    file.parent.mkdir(parents=True, exist_ok=True)
    if not ignore.exists():
        write_text(ignore, "*\n")
