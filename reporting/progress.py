"""Progress bars with the time remaining.

There is a bar on a terminal, and elsewhere a plain line at most every ten seconds.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from tqdm import tqdm

from plantwatch.models.timeseries.training_data import Progress

PIPED_SECONDS = 10


@contextmanager
def progress_on(stream: TextIO, title: str) -> Iterator[Progress]:
    """Show progress as a bar if `stream` is a terminal, and otherwise as a line every few seconds."""
    shape = "{desc}: {percentage:3.0f}% |{bar}| {remaining} left"
    with tqdm(
        desc=title, total=1, file=stream, leave=False, disable=not stream.isatty(), bar_format=shape
    ) as bar:
        started = said = time.monotonic()

        def show(done: int, total: int, losses: dict[str, float]) -> None:
            nonlocal said
            bar.total = total
            bar.update(done - bar.n)
            if bar.disable and 0 < done < total and time.monotonic() - said > PIPED_SECONDS:
                said = time.monotonic()
                left = tqdm.format_interval((said - started) * (total - done) / done)
                print(f"{title}: {done / total:.0%}, {left} left", file=stream, flush=True)

        yield show
