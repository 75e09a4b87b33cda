"""Finds the lines of a project's settings that may hold a secret. It errs towards finding too many."""

import re
from collections.abc import Iterator

from plantwatch.project.backup.contents import SETTINGS
from plantwatch.project.paths import Project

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


def possible_secrets(project: Project) -> Iterator[str]:
    """Places such as "connections.yaml line 4"."""
    for name in SETTINGS:
        if (file := project.root / name).is_file():
            for number, line in enumerate(file.read_text(encoding="utf-8", errors="replace").splitlines(), 1):
                addresses = _ADDRESS.findall(line) if file == project.connections else []
                written_out = (each for each in addresses if "${" not in each)
                if _SUSPECT.search(_REFERENCE.sub("", line)) or not all(
                    map(_BARE_HOST.fullmatch, written_out)
                ):
                    yield f"{name} line {number}"
