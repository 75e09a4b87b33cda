"""Checks a user's DataFrame, and puts it on the monitor's time grid.

Columns are matched by name. If several rows fall in one step, the first counts. Without times, each frame is one
recording.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.timeseries.grid import Clock, bridge, usual_step
from plantwatch.models.timeseries.history import NORMAL, History

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def times_of(frame: pd.DataFrame) -> Ints | None:
    """Each row's time in nanoseconds, from the index or from a column of times. None if there is neither."""
    if not isinstance(frame, pd.DataFrame):
        raise PlantwatchError(f"Readings should be a pandas DataFrame, not {type(frame).__name__}.")
    if isinstance(frame.index, pd.DatetimeIndex):
        times = frame.index
    elif columns := time_columns(frame):
        column = frame.iloc[:, columns[0]]
        times = pd.DatetimeIndex(pd.to_datetime(column, utc=True, format="ISO8601", errors="coerce"))
    else:
        return None
    if times.hasnans:
        raise PlantwatchError(f"Row {times.isna().argmax()} has no time, or one that is not in ISO 8601.")
    return times.as_unit("ns").asi8


def has_times(frame: pd.DataFrame) -> bool:
    return isinstance(frame.index, pd.DatetimeIndex) or bool(time_columns(frame))


def time_columns(frame: pd.DataFrame) -> list[int]:
    """The places of the columns that hold times, as datetimes or as ISO 8601 text. One named `time` is first."""
    others = [place for place, dtype in enumerate(frame.dtypes) if dtype.kind not in "fiub"]
    named = [place for place in others if frame.columns[place] == "time"]
    return named + [place for place in others if place not in named and _holds_times(frame.iloc[:, place])]


def _holds_times(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or (len(column) > 0 and bool(_DATE.match(str(column.iloc[0]))))


def sensors_of(frame: pd.DataFrame) -> list[str]:
    """The names of the columns that hold no times."""
    names = [str(name) for name in frame.columns.tolist()]
    if twice := sorted(
        {name for name in names if names.count(name) > 1} if len(set(names)) < len(names) else ()
    ):
        raise PlantwatchError(
            f"More than one column is named {listed(twice)}. Give each sensor its own name."
        )
    times = time_columns(frame)
    return [name for place, name in enumerate(names) if name != "time" and place not in times]


@dataclass(frozen=True)
class Layout:
    """Where the sensors stand in a frame that has all of them, and only floats. Such frames are read fastest."""

    columns: pd.Index
    places: Ints

    @classmethod
    def of(cls, frame: pd.DataFrame, sensors: Sequence[str]) -> Self | None:
        """None for any other frame."""
        places = _places(frame)
        if set(frame.dtypes) != {np.dtype(float)} or any(name not in places for name in sensors):
            return None
        return cls(frame.columns, np.array([places[name] for name in sensors], dtype=np.intp))

    def values(self, frame: pd.DataFrame) -> Floats | None:
        """[rows, sensors], with NaN for infinity. None if the frame has other columns, or other contents."""
        if not frame.columns.equals(self.columns) or (cells := frame.to_numpy()).dtype != float:
            return None
        values = cells.take(self.places, axis=1)
        return np.where(np.isinf(values), np.nan, values)


def _places(frame: pd.DataFrame) -> dict[str, int]:
    return {str(name): place for place, name in enumerate(frame.columns.tolist())}


def values_of(frame: pd.DataFrame, sensors: Sequence[str]) -> Floats:
    """[rows, sensors], matched by name. What is absent or infinite is NaN."""
    if (layout := Layout.of(frame, sensors)) and (found := layout.values(frame)) is not None:
        return found
    places = _places(frame)
    values = np.full((len(frame), len(sensors)), np.nan)
    for column, name in enumerate(sensors):
        try:
            if name in places:
                values[:, column] = frame.iloc[:, places[name]].to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise PlantwatchError(f"Column '{name}' should hold numbers: {error}.") from None
    values[np.isinf(values)] = np.nan
    return values


def as_history(
    frames: pd.DataFrame | Sequence[pd.DataFrame], max_gap: int, beat: int | None, like: History | None = None
) -> History:
    """Frames of normal readings as recordings, with the sensors and step of `like` if that is given."""
    frames = list(frames) if isinstance(frames, list | tuple) else [frames]
    timed = [(frame, None if beat else times_of(frame)) for frame in frames if len(frame)]
    if not timed:
        raise PlantwatchError("There are no readings to learn from.")
    sensors = like.sensors if like else sorted({name for frame in frames for name in sensors_of(frame)})
    step = like.step if like else _median_step([times for _, times in timed])
    values, index, recordings, count = [], [], [], 0
    for frame, times in timed:
        rows = np.arange(len(frame))
        recording = beats_of(len(frame), beat) if beat else 0 * rows
        if times is not None and step is not None:
            rows = np.argsort(times, kind="stable")
            grid = bridge(Clock(step.value, times[rows[0]]).slots(times[rows]), max_gap)
            rows, recording = rows[grid.rows], grid.recording
            index.append(times[rows])
        values.append(values_of(frame, sensors)[rows])
        recordings.append(count + recording)
        count += int(recording[-1]) + 1
    time = pd.DatetimeIndex(np.concatenate(index), name="time") if len(index) == len(timed) else None
    if time is not None and (zone := getattr(timed[0][0].index, "tz", None)):
        time = time.tz_localize("UTC").tz_convert(zone)  # for messages
    readings = pd.DataFrame(np.concatenate(values), index=time, columns=sensors)
    marks = pd.DataFrame({"recording": np.concatenate(recordings), "label": NORMAL}, index=time)
    return History(readings, marks, step if time is not None else None, beat)


def beats_of(rows: int, beat: int) -> Ints:
    if rows % beat:
        raise PlantwatchError(f"{rows} rows are not a whole number of beats of {beat} ticks.")
    return np.arange(rows) // beat


def _median_step(times: list[Ints | None]) -> pd.Timedelta | None:
    if any(part is None for part in times):
        return None
    intervals = np.concatenate([np.diff(np.unique(part)) for part in times if part is not None])
    step = usual_step(intervals.astype(np.int64), second=10**9)
    return None if step is None else pd.Timedelta(step)
