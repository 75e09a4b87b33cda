"""What a stage says to the person who ran it. The libraries' own output goes to the worker's log instead."""

import logging
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from typing import TextIO

from prefect.exceptions import MissingContextError
from prefect.logging import get_run_logger

from plantwatch.models.timeseries.training_data import Progress
from plantwatch.reporting.progress import progress_on

_stream: ContextVar[TextIO | None] = ContextVar("stream", default=None)


@contextmanager
def speaking_to(stream: TextIO) -> Iterator[None]:
    token = _stream.set(stream)
    try:
        yield
    finally:
        _stream.reset(token)


def say(text: str, level: int = logging.INFO) -> None:
    print(text, file=_stream.get() or sys.stdout, flush=True)
    with suppress(MissingContextError):
        get_run_logger().log(level, "%s", text)


def warn(text: str) -> None:
    say(f"Warning: {text}", logging.WARNING)


def progress_bar(title: str) -> AbstractContextManager[Progress]:
    return progress_on(_stream.get() or sys.stdout, title)
