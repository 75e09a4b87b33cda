"""Secrets: read from environment variables or files, and hidden in every message."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

from plantwatch.models.core.errors import PlantwatchError

HIDDEN = "***"
MIN_LENGTH = 4  # to hide a shorter text would spoil ordinary words and numbers

_REFERENCE = re.compile(r"\$\{(file:)?([^}]+)\}")
_URL_PASSWORD = re.compile(r"(://[^/\s:@]*:)([^\s/]+)(@)")
_known: set[str] = set()


def reveal(text: str, folder: Path, in_url: bool = False) -> str:
    """Replace `${NAME}` with that environment variable, and `${file:PATH}` with that file's content.

    A relative path starts at `folder`. With `in_url`, a secret that is only a part of `text` is percent-encoded.
    """

    def value(match: re.Match[str]) -> str:
        secret = _from_file(folder / match[2]) if match[1] else _from_environment(match[2])
        remember(secret)
        return quote(secret, safe="") if in_url and match[0] != text else secret

    revealed = _REFERENCE.sub(value, text)
    for match in _URL_PASSWORD.finditer(revealed):
        remember(unquote(match[2]))
    return revealed


def remember(secret: str) -> None:
    """Have `hide` remove this secret from now on."""
    if len(secret) >= MIN_LENGTH:
        _known.update({secret, quote(secret, safe="")})


def hide(text: str) -> str:
    """`text` without any secret that has been revealed, and without the password of any URL."""
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    return _URL_PASSWORD.sub(rf"\1{HIDDEN}\3", text)


def _from_environment(name: str) -> str:
    if name not in os.environ:
        raise PlantwatchError(f"The environment variable {name} is not set. It should hold a secret.")
    return os.environ[name]


def _from_file(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise PlantwatchError(f"The secret in {file} cannot be read: {cause}.") from None
