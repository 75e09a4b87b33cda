"""Reads rows for a trained monitor: new files on its time grid, and the earlier rows that warm it up."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import Stream
from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.inputs.raw_files import new_files, read_facts, shortest
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.sources.load import Loaded

WARM_UP_CELLS = 250_000  # at a time, since results take many times the memory of their rows

RowSource = Callable[[pd.Timestamp, int], pd.DataFrame | None]
"""Takes a time and a count, and returns up to that many earlier rows. None if the times are not comparable."""


def load_for(monitor: Monitor, paths: Sequence[Path], reader: ProjectReader) -> Loaded:
    """Read files on the monitor's time grid, even if the project's grid has changed since."""
    scorer = monitor.scorer
    step = {"step": f"{scorer.clock.step / 1e9:.6f}s"} if scorer.clock else {}
    loaded = reader.load(paths, max_gap=scorer.preprocessing.max_gap, **step)
    if loaded.history.beat != scorer.beat:
        kinds = ["ECG beats" if beat else "rows of readings" for beat in (scorer.beat, loaded.history.beat)]
        raise PlantwatchError(
            f"The monitor scores {kinds[0]}, but these files hold {kinds[1]}. Check --layout."
        )
    return loaded


def known_rows(monitor: Monitor, project: Project | None, but: Collection[Path] = ()) -> list[RowSource]:
    """The rows that can warm a monitor up: the ingested readings, and files that have arrived since, `but` for some."""
    if project is None or monitor.scorer.clock is None:
        return []
    known = [_stored_rows(StoredHistory(project.ingested))] if read_facts(project) else []
    fresh = [shortest(project.raw / name) for name in new_files(project) if project.raw / name not in but]
    reader = ProjectReader.of(project)

    def rows_of(files: list[Path]) -> list[RowSource]:
        try:
            return [frame_rows(load_for(monitor, files, reader).history.readings)] if files else []
        except PlantwatchError as error:
            if len(files) > 1:
                return [*rows_of(files[: len(files) // 2]), *rows_of(files[len(files) // 2 :])]
            warn(f"Not used to warm up: {error}")
            return []

    return known + rows_of(fresh)


def _stored_rows(stored: StoredHistory) -> RowSource:
    """A source of rows that reads the ingested history."""

    def earlier(start: pd.Timestamp, count: int) -> pd.DataFrame | None:
        index = stored.outline.marks.index
        if (rows := _before(index, start, count)) is None:
            return None
        values = stored.readings.rows(np.arange(rows.start, rows.stop))
        pa.default_memory_pool().release_unused()  # or a service would hold it for minutes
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
        # The last frame wins where times repeat, and frames in another zone are left out.
        rows = pd.concat([frame for frame in frames if frame.index.tz == frames[-1].index.tz])
        rows = rows[~rows.index.duplicated(keep="last")].sort_index()
        rows = rows.iloc[-count:].reindex(columns=list(monitor.sensors))
        first = 0 if after is None else int(rows.index.searchsorted(after, "right"))
        size = max(1, WARM_UP_CELLS // rows.shape[1])
        for row in range(first, len(rows), size):
            stream.warm_up(rows.iloc[row : row + size])
