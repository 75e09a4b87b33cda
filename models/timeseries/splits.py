"""The split by time: fit | calibration | validation | test.

What each span is used for:

- fit, without incidents and suspects: preprocessing, weights, the whitening.
- calibration, without incidents: the control chart, thresholds.
- validation: the chart and thresholds (without incidents); the choice between detectors and between epochs; the
  noise floor's resolution.
- test: the gate and reported metrics, and nothing else.

A boundary inside an incident moves to the incident's start.
"""

import re
from datetime import date, datetime, timedelta
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from plantwatch.models.core.arrays import Flags, Ints, episodes, stretches
from plantwatch.models.core.durations import format_duration, parse_duration
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.settings import Settings
from plantwatch.models.timeseries.history import INCIDENT, History

SPANS = ("fit", "calibration", "validation", "test")
FIT, CALIBRATION, VALIDATION, TEST = range(4)
SHARES = {"calibration": 0.15, "validation": 0.15, "test": 0.2}
AUTO = {"calibration": 0.25, "validation": 0.15 / 0.8, "test": 0.2}  # of the rows before the next span

_SHARE = re.compile(r"(\d+(?:\.\d+)?)\s*%")
_ROW = re.compile(r"row\s+(\d+)")


def _check_boundary(value: Any) -> int | str:
    if type(value) is int and value > 0:
        return value
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    if text == "auto" or parse_duration(text) or _SHARE.fullmatch(text) or _ROW.fullmatch(text):
        return text
    try:
        datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(
            "should be a length (30d, 15%, or a number of rows), a start (2025-03-01 06:00, or row 500) "
            f"or auto, not {value!r}."
        ) from None
    return text


Boundary = Annotated[int | str, BeforeValidator(_check_boundary)]


class SplitSettings(Settings):
    """Each span is given by a length, which moves forward as data arrives, or by a fixed start."""

    calibration: Boundary = "auto"
    """Sets thresholds. `auto` is the last quarter of what precedes validation."""
    validation: Boundary = "auto"
    """Chooses between detectors and epochs."""
    test: Boundary = "auto"
    """Is used by the gate and by reported figures, and by nothing else."""


def is_start(boundary: int | str) -> bool:
    """Whether the boundary is a fixed start, and not a length."""
    text = str(boundary)
    return not (isinstance(boundary, int) or text == "auto" or parse_duration(text) or _SHARE.fullmatch(text))


def split(history: History, settings: SplitSettings) -> Ints:
    """Each row's span, as an index into SPANS. Each ECG record is split by itself, between beats."""
    if history.beat is None:
        return _split(history, settings)
    beats = history.take(history.scored_rows)
    spans = np.empty(len(beats), dtype=np.int8)
    for rows in stretches(beats.marks["record"].to_numpy()):
        spans[rows] = _split(History(beats.readings.iloc[rows], beats.marks.iloc[rows]), settings)
    return np.repeat(spans, history.beat)


def _split(history: History, settings: SplitSettings) -> Ints:
    index = history.readings.index
    incidents = episodes(history.labels == INCIDENT, history.recording)
    spans = np.zeros(len(history), dtype=np.int8)
    stop, edge = len(history), None if history.step is None else index[-1] + history.step
    stops = [stop]
    for span in (TEST, VALIDATION, CALIBRATION):
        name = SPANS[span]
        stop, edge = _start(history, name, getattr(settings, name), stop, edge)
        # A boundary inside an incident goes to the incident's start, or to its end if no rows would be left.
        inside = next((rows for rows in incidents if rows.start < stop < rows.stop), None)
        start = stop if inside is None else inside.start or inside.stop
        if start >= stops[-1] and not is_start(getattr(settings, name)) and stops[-1] < len(history):
            start = stop = _before_incident(incidents, stops[-1] - max(1, round(AUTO[name] * stops[-1])))
            edge = None if edge is None else index[max(stop, 0)]
        if not 0 < start < stops[-1]:
            raise PlantwatchError(
                f"split.{name} is {getattr(settings, name)}, which leaves no rows for the "
                f"{name if start > 0 else 'spans before it'}{' span' if start > 0 else ''}. The data has "
                f"{len(history)} rows, from {index[0]} to {index[-1]}. Add data, or change the split."
            )
        spans[start : stops[-1]] = span
        stops.append(start)
    return spans


def _before_incident(incidents: list[slice], row: int) -> int:
    return next((rows.start for rows in incidents if rows.start < row < rows.stop), row)


def _start(history: History, name: str, boundary: int | str, stop: int, edge: Any) -> tuple[int, Any]:
    """The row and the time at which a span starts, given the row and the time at which it stops."""
    index = history.readings.index
    if isinstance(boundary, int):
        row = stop - boundary
    elif boundary == "auto":
        row = stop - round(AUTO[name] * stop)
    elif share := _SHARE.fullmatch(boundary):
        row = stop - round(float(share[1]) / 100 * len(history))
    elif fixed := _ROW.fullmatch(boundary):
        row = int(fixed[1])
    elif edge is None:
        raise PlantwatchError(
            f"split.{name} is {boundary}, but the data has no times. Give a share (15%), a number of rows, "
            "or a start such as 'row 500'."
        )
    else:
        length = parse_duration(boundary)
        edge = edge - length if length else in_zone_of(index, pd.Timestamp(boundary))
        return int((index < edge).sum()), edge
    return row, None if edge is None else index[min(max(row, 0), len(index) - 1)]


def in_zone_of(index: pd.DatetimeIndex, time: pd.Timestamp) -> pd.Timestamp:
    """`time`, made comparable with `index`. A time without a zone takes that of `index`."""
    return time.tz_convert(index.tz) if time.tz and index.tz else time.tz_localize(None).tz_localize(index.tz)


def usual_split(history: History) -> SplitSettings:
    """The default split, as lengths: 50% of the rows for fitting, 15% each for calibration and validation."""
    if history.beat:
        return SplitSettings.parse({name: f"{share:.0%}" for name, share in SHARES.items()})
    lengths: dict[str, int | str] = {}
    index, stop = history.readings.index, len(history)
    edge = None if history.step is None else index[-1] + history.step
    for name in ("test", "validation", "calibration"):
        rows = max(1, round(SHARES[name] * len(history)))
        stop = max(0, stop - rows)
        if edge is None or history.step is None:
            lengths[name] = rows
        else:
            length = _rounded(edge - index[stop], slack=0.02 * rows * history.step)
            lengths[name], edge = format_duration(length), edge - length
    return SplitSettings.parse(lengths)


def _rounded(length: timedelta, slack: timedelta) -> timedelta:
    for unit in (timedelta(days=1), timedelta(hours=1), timedelta(minutes=1), timedelta(seconds=1)):
        if abs(round(length / unit) * unit - length) <= slack:
            return round(length / unit) * unit
    return length


def describe(history: History, spans: Ints) -> dict[str, dict[str, Any]]:
    """Each span's first and last row, and its counts of rows (beats, for ECG) and incidents."""
    facts = {}
    for span, name in enumerate(SPANS):
        rows = (spans == span) & history.scored_rows
        first, last = (str(time) for time in history.readings.index[rows][[0, -1]])
        incidents = episodes(
            history.labels[rows] == INCIDENT, None if history.beat else history.recording[rows]
        )
        facts[name] = {"start": first, "end": last, "rows": int(rows.sum()), "incidents": len(incidents)}
    return facts


def normal_rows(history: History, spans: Ints, *wanted: int) -> Flags:
    """The rows of the wanted spans, without known incidents."""
    return np.isin(spans, wanted) & (history.labels != INCIDENT)
