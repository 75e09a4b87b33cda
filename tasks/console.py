"""What a stage says to the person who ran it. The libraries' own output goes to the worker's log instead."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TextIO

from prefect.exceptions import MissingContextError
from prefect.logging import get_run_logger
from tqdm import tqdm

from plantwatch.models.training import Progress

PIPED_SECONDS = 10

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


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """A bar with the time remaining on a terminal; anywhere else, a plain line now and then."""
    stream = _stream.get() or sys.stdout
    shape = "{desc}: {percentage:3.0f}% |{bar}| {remaining} left"
    with tqdm(
        desc=title, total=1, file=stream, leave=False, disable=not stream.isatty(), bar_format=shape
    ) as bar:
        said = time.monotonic()

        def show(done: int, total: int, losses: dict[str, float]) -> None:
            nonlocal said
            bar.total = total
            bar.update(done - bar.n)
            if bar.disable and done < total and time.monotonic() - said > PIPED_SECONDS:
                said = time.monotonic()
                print(f"{title}: {done / total:.0%}", file=stream, flush=True)

        yield show
