"""Warm-up: feeds a monitor the rows that precede the rows to be scored."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.errors import warn
from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import Stream
from plantwatch.project.artifacts.history import StoredHistory

RowSource = Callable[[pd.Timestamp, int], pd.DataFrame | None]
"""Takes a time and a count, and returns up to that many earlier rows. None if the times are not comparable."""


def stored_rows(stored: StoredHistory) -> RowSource:
    """A source of rows that reads the ingested history."""

    def earlier(start: pd.Timestamp, count: int) -> pd.DataFrame | None:
        index = stored.outline.marks.index
        if (rows := _before(index, start, count)) is None:
            return None
        values = stored.readings.rows(np.arange(rows.start, rows.stop))
        return pd.DataFrame(values, index[rows], stored.readings.names, copy=False)

    return earlier


def frame_rows(frame: pd.DataFrame) -> RowSource:
    """A source of rows that reads a frame in memory."""
    return lambda start, count: (
        None if (rows := _before(frame.index, start, count)) is None else frame.iloc[rows]
    )


def _before(index: pd.Index, start: pd.Timestamp, count: int) -> slice | None:
    if not isinstance(index, pd.DatetimeIndex) or (index.tz is None) != (start.tz is None):
        return None
    stop = int(index.searchsorted(start))
    return slice(max(0, stop - count), stop)


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join frames in time order. The last frame wins where times repeat, and frames in another zone are left out."""
    rows = pd.concat([frame for frame in frames if frame.index.tz == frames[-1].index.tz])
    return rows[~rows.index.duplicated(keep="last")].sort_index()


def warmed_stream(monitor: Monitor, known: Sequence[RowSource], start: Any) -> Stream:
    """A new stream that has seen as many known rows before `start` as can still affect a score."""
    stream = monitor.stream()
    catch_up(stream, monitor, known, start)
    return stream


def catch_up(
    stream: Stream,
    monitor: Monitor,
    known: Sequence[RowSource],
    start: Any,
    after: Any = None,
    count: int | None = None,
) -> None:
    """Feed `stream` up to `count` known rows before `start`. `after` is the last that it has seen, if any."""
    count = count or monitor.history_rows
    if after is not None and (step := monitor.scorer.time_step):
        count = min(count, (start - after) // step)
    found = [earlier(start, count) for earlier in known] if isinstance(start, pd.Timestamp) else []
    if after is None and found and all(frame is None for frame in found):
        cause = "Of these files and the project's data, only one has a time zone, so the monitor is not warmed up."
        warn(f"{cause} Check --time-zone.")
    if frames := [frame for frame in found if frame is not None]:
        rows = _joined(frames).iloc[-count:].reindex(columns=list(monitor.sensors))
        stream.warm_up(rows if after is None else rows[rows.index > after])
