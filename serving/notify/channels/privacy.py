"""Keeps the secrets in a URL out of names, errors and libraries' logs.

Any part of a notification URL can be a token: the user, the path, the query, and for chat services even the host.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from urllib.parse import quote, unquote

from plantwatch.models.core.secrets import HIDDEN, MIN_LENGTH, hide

_SCHEMES_WITH_HOSTS = re.compile(r"(http|alertmanager|mailto|json|xml|form)s?")
_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]{0,19})://(.*)", re.DOTALL)
_HOST = re.compile(r"(?:[^/?#@]*@)?((?:[\w.-]+|\[[0-9a-fA-F:]+\])(?::\d{1,5})?)(?:/[^@?]*)?(?:\?.*)?")
_PASSWORD = re.compile(r"(://[^/:@]*):[^/]*(?=@)|([?&]pass(?:word)?=)[^&]*")
_URLLIB3_LOGGERS = ("urllib3.connectionpool", "urllib3.connection", "urllib3.util.retry")
_HTTPX_LOGGERS = ("httpx", "httpcore.http11")

_is_sending = ContextVar("is_sending", default=False)


def scheme_of(url: str) -> str:
    """The scheme in lower case, or "" if `url` is no URL."""
    return match[1].lower() if (match := _URL.fullmatch(url)) else ""


def public_name(url: str) -> str:
    """The scheme, and the host where that is known to be no token."""
    scheme = scheme_of(url)
    host = _HOST.fullmatch(url.partition("://")[2]) if _SCHEMES_WITH_HOSTS.fullmatch(scheme) else None
    return hide(f"{scheme}://{host[1] if host else '...'}")


def without_password(url: str) -> str:
    return _PASSWORD.sub(r"\1\2", url)


def scrubbed(text: str, url: str) -> str:
    """`text` without any part of `url` other than its public name."""
    parts = {url, *re.findall(r"[^/:@?&=,#]+", re.sub(r"[?&][\w-]+=", "&", url))}
    parts -= set(re.split(r"[/:]", public_name(url)))
    forms = {form for part in parts for form in (part, unquote(part), quote(unquote(part), safe=""))}
    for form in sorted(forms, key=len, reverse=True):
        if len(form) >= MIN_LENGTH:
            text = text.replace(form, HIDDEN)
    return hide(text)


@contextmanager
def urls_unlogged() -> Iterator[None]:
    """Drop what the HTTP libraries log on this thread. Their other users keep their logs."""
    for name in (*_HTTPX_LOGGERS, *_URLLIB3_LOGGERS):
        logging.getLogger(name).addFilter(_is_from_elsewhere)
    token = _is_sending.set(True)
    try:
        yield
    finally:
        _is_sending.reset(token)


def _is_from_elsewhere(_: logging.LogRecord) -> bool:
    return not _is_sending.get()
