"""The "plantwatch" logger, which shows every note, warning and error.

Code writes a note with `log.info` and a warning with `models.core.errors.warn`. A command, a stage or a flow
decides with `logging_to` where they appear.

Services start each line with the local time and a level. `watch` logs to standard error. A retraining logs to
standard output, with errors on standard error, and to Prefect's run log. Other commands print `Warning: ...` and
`Error: ...`. A command or a stage shows each distinct warning once, and a service at most once an hour.
"""

import errno
import logging
import os
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, TextIO

from plantwatch.models.core.errors import PlantwatchWarning, warn
from plantwatch.models.core.secrets import hide

log = logging.getLogger("plantwatch")

IN_SERVICE = "PLANTWATCH_IN_SERVICE"
"""A service sets this environment variable for the stages that it starts, so that they log as it does."""
DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
REPEAT_SECONDS = 3600


class Console(logging.Handler):
    """Prints messages to `out`, and errors to `err` if that is given.

    A person sees "Warning: ..." and "Error: ...". For a `service`, every line starts with its time and level.
    """

    def __init__(self, out: TextIO, err: TextIO | None = None, service: bool = False) -> None:
        super().__init__()
        self.out, self.err, self.service = out, err or out, service or IN_SERVICE in os.environ

    def emit(self, record: logging.LogRecord) -> None:
        text = _with_time_and_level(record) if self.service else for_people(record)
        try:
            print(hide(text), file=self.err if record.levelno >= logging.ERROR else self.out, flush=True)
        except OSError as error:
            if error.errno not in DISK_FULL:  # work must go on although its log cannot grow
                raise


class MessageBuffer(logging.Handler):
    """Keeps each message with its level, so that another process can show it."""

    def __init__(self) -> None:
        super().__init__()
        self.messages: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append((record.levelno, hide(record.getMessage())))


def for_people(record: logging.LogRecord) -> str:
    """The message, after "Warning: " or "Error: " unless it is a note."""
    label = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
    return label + record.getMessage()


def _with_time_and_level(record: logging.LogRecord) -> str:
    time = datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="seconds")
    return "\n".join(f"{time} {record.levelname} {line}" for line in record.getMessage().split("\n"))


@contextmanager
def logging_to(*handlers: logging.Handler, library_warnings: bool = True) -> Iterator[None]:
    """Send the log to `handlers` alone, and log each distinct `PlantwatchWarning` at most once an hour.

    Python shows the warnings of other libraries as usual, unless `library_warnings` is false.
    """
    logged: dict[tuple[int, str], float] = {}  # by thread, since each may watch another plant
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, PlantwatchWarning):
            if library_warnings:
                show_other(message, category, *place, **more)
            return
        now, key = time.monotonic(), (threading.get_ident(), str(message))
        for old in [old for old, when in logged.copy().items() if now - when > REPEAT_SECONDS]:
            logged.pop(old, None)
        if key not in logged:
            logged[key] = now
            log.warning(str(message))

    before = log.handlers, log.propagate, log.level
    log.handlers, log.propagate = list(handlers), False
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PlantwatchWarning)
            warnings.showwarning = show
            yield
    finally:
        log.handlers, log.propagate, level = before
        log.setLevel(level)


def relay(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    """Issue notes and warnings that were returned as data, because a report or a file also stores them."""
    for note in notes:
        log.info(note)
    for warning in warnings:
        warn(warning)
