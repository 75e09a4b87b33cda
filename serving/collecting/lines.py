"""Readings as the lines of a collected file, and back."""

import csv
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Ints, stretches
from plantwatch.serving.collecting.batch import Batch, Form, Sensors
from plantwatch.sources.csv_output import guard, unguard
from plantwatch.sources.live.base import Reading

BAD = "Bad"
_EPOCH = datetime(1970, 1, 1)


def header_of(names: Sequence[str]) -> str:
    return ",".join(["time", *map(_cell, names)]) + "\n"


def tall_lines(batch: Batch, names: Sequence[str], zone: tzinfo) -> str:
    """A line for each reading. Zoned times are written in `zone`."""
    distinct, places = np.unique(batch.times, return_inverse=True)
    times = [_time(time, batch.form, zone) for time in distinct.tolist()]
    readings = zip(places.tolist(), batch.sensors.tolist(), _values(batch), strict=True)
    return "".join([f"{times[place]},{_cell(names[sensor])},{value}\n" for place, sensor, value in readings])


def wide_lines(batch: Batch, columns: Ints, width: int, zone: tzinfo) -> str:
    """A line for each time of `batch`, which is sorted. `columns` holds each reading's column."""
    values, lines = np.array(_values(batch), dtype=object), []
    for rows in stretches(batch.times):
        cells = np.full(width, "", dtype=object)
        order = np.argsort(values[rows] != BAD, kind="stable")  # a good value replaces a bad one
        cells[columns[rows][order]] = values[rows][order]
        lines.append(f"{_time(int(batch.times[rows.start]), batch.form, zone)},{','.join(cells)}\n")
    return "".join(lines)


def times_of(lines: Sequence[bytes]) -> Ints:
    """Each line's time in microseconds, or NO_TIME if the line is damaged."""
    places, texts = pd.factorize(np.array([line[: line.find(b",")] for line in lines], dtype=object))
    times = pd.to_datetime(
        [text.decode("latin-1") for text in texts], format="ISO8601", utc=True, errors="coerce"
    )
    return np.asarray(times.as_unit("us").asi8[places])


def cells_of(line: bytes) -> list[str]:
    text = line.decode(errors="replace").rstrip("\r\n")
    return next(csv.reader([text.replace("\r", " ")])) if '"' in text else text.split(",")


def batch_of(
    lines: Sequence[bytes], times: Ints, header: Sequence[str], form: Form, sensors: Sensors
) -> Batch:
    """The readings in `lines`. `header` names the sensors of a wide file."""
    readings = []
    for time, line in zip((times * 1000).tolist(), lines, strict=True):
        cells = cells_of(line)[1:]
        names, values = (header, cells) if form.shape == "wide" else (cells[:1], cells[1:])
        pairs = zip(names, values, strict=False)
        readings += [Reading(time, name, unguard(cell)) for name, cell in pairs if cell]
    return sensors.batch(readings, form)


def _values(batch: Batch) -> list[str]:
    cells = list(map(repr, batch.values.tolist()))
    for row in np.flatnonzero(np.isinf(batch.values)):
        cells[row] = _cell(batch.words[row] or BAD)
    return cells


def _time(time: int, form: Form, zone: tzinfo) -> str:
    moment = _EPOCH + timedelta(microseconds=time)
    return (moment.replace(tzinfo=UTC).astimezone(zone) if form.is_zoned else moment).isoformat()


@lru_cache(100_000)
def _cell(text: str) -> str:
    text = guard(text.encode(errors="replace").decode())
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
