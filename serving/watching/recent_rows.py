"""The rows that were scored last. A wide plant's would fill the memory, so the older ones go to temporary files."""

from collections import deque
from contextlib import suppress
from tempfile import TemporaryFile

import numpy as np
import pandas as pd

from plantwatch.serving.warm_up import joined

MAX_PIECES = 100
CELLS_IN_MEMORY = 500_000
MAX_FILES = 30  # each stays open


class RecentRows:
    def __init__(self) -> None:
        self._on_disk: deque[pd.DataFrame] = deque()
        self._in_memory: deque[pd.DataFrame] = deque()
        self._fresh: list[pd.DataFrame] = []

    @property
    def frames(self) -> list[pd.DataFrame]:
        """The rows, in the order in which they were added."""
        return [*self._on_disk, *self._in_memory, *self._fresh]

    def add(self, rows: pd.DataFrame, kept: int) -> None:
        """Add rows, and forget some of those before the last `kept`."""
        self._fresh.append(rows.copy())
        if len(self._fresh) < MAX_PIECES and len(rows) < MAX_PIECES:
            return
        self._in_memory.append(joined(self._fresh))
        self._fresh = []
        while sum(map(len, frames := self.frames)) - len(frames[0]) >= kept:
            (self._on_disk or self._in_memory).popleft()
        count = sum(map(len, self._in_memory))
        if count * rows.shape[1] > CELLS_IN_MEMORY and count > kept / MAX_FILES:
            with suppress(OSError):  # on a full disk they stay in memory
                self._on_disk.append(_mapped(joined(self._in_memory)))
                self._in_memory.clear()


def _mapped(rows: pd.DataFrame) -> pd.DataFrame:
    """The same rows, in a file without a name. It goes when they do, also after a kill."""
    with TemporaryFile(prefix="plantwatch-") as file:
        file.write(rows.to_numpy(np.float64).tobytes())
        file.flush()
        values = np.asarray(np.memmap(file, np.float64, "r", shape=rows.shape))
    return pd.DataFrame(values, rows.index, rows.columns, copy=False)
