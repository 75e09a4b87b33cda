"""Where a stage's messages and progress bars appear. Output of other libraries goes to the worker's log."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TextIO

from prefect.exceptions import MissingContextError
from prefect.logging import get_run_logger

from plantwatch.models.timeseries.training_data import Progress
from plantwatch.project.log import Console, for_people, log, logging_to
from plantwatch.reporting.progress import progress_on


class _PrefectRunLog(logging.Handler):
    """Copies messages to the log of the current Prefect run, if there is one."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(MissingContextError):
            get_run_logger().log(record.levelno, "%s", for_people(record))


class _LogStream(io.StringIO):
    """A text stream that logs each line as a note."""

    def write(self, text: str) -> int:
        if text.strip():
            log.info(text.strip())
        return len(text)


@contextmanager
def speaking_to(out: TextIO, err: TextIO | None = None, service: bool = False) -> Iterator[None]:
    """Show the log on `out` and `err`, as `Console` does, and in Prefect's run log."""
    with logging_to(Console(out, err, service), _PrefectRunLog()):
        yield


def progress_bar(title: str) -> AbstractContextManager[Progress]:
    """A progress bar on the console that shows the log. A service gets log lines instead."""
    console = next((handler for handler in log.handlers if isinstance(handler, Console)), None)
    if console is None:
        return progress_on(_LogStream() if log.handlers else sys.stdout, title)
    return progress_on(_LogStream() if console.service else console.out, title)
