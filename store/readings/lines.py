"""Readings as the lines of a collected file, and back."""

import csv
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Ints
from plantwatch.sources.csv_output import guard, unguard
from plantwatch.sources.exports.collected import OFFSET
from plantwatch.sources.exports.times.timestamps import NO_TIME
from plantwatch.sources.merge import BAD_READING
from plantwatch.store.readings.batch import NO_SENSOR, Batch, Form, Sensors, meaning

BAD = "Bad"
_EPOCH = datetime(1970, 1, 1)
_NUMBER = r"^-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]{1,2})?$"


def header_of(names: Sequence[str]) -> bytes:
    return (",".join(["time", *map(_cell, names)]) + "\n").encode()


def line_numbers(batch: Batch) -> Ints:
    """For each reading, its line in a wide file. One begins where the time changes, or a sensor comes again."""
    is_first = np.diff(batch.times, prepend=batch.times[:1] - 1) != 0
    keys = np.cumsum(is_first) * (batch.sensors.max(initial=0) + 1) + batch.sensors
    if not pd.Index(keys).is_unique:
        seen: set[int] = set()
        for place, key in enumerate(keys.tolist()):
            if key in seen:
                is_first[place], seen = True, set()
            seen.add(key)
    return np.asarray(np.cumsum(is_first) - 1)


def lines_of(batch: Batch, header: Sequence[str], sensors: Sensors, zone: tzinfo) -> bytes:
    """`header` names the sensors of a wide file. Zoned times are written in `zone`."""
    distinct, places = np.unique(batch.times, return_inverse=True)
    times = np.array([_time(time, batch.form, zone) for time in distinct.tolist()], dtype=object)
    values = _texts(batch)
    if batch.form.shape != "wide":
        cells = zip(times[places], batch.sensors.tolist(), values, strict=True)
        return "".join(
            [f"{time},{_cell(sensors.names[each])},{value}\n" for time, each, value in cells]
        ).encode()
    numbers = [sensors[name] for name in header]
    columns, lines = np.zeros(len(sensors.names), dtype=np.int64), line_numbers(batch)
    columns[numbers] = np.arange(1, len(header) + 1)
    table = np.full((lines[-1] + 1, len(header) + 1), "", dtype=object)
    table[lines, 0], table[lines, columns[batch.sensors]] = times[places], values
    return "".join([",".join(line) + "\n" for line in table.tolist()]).encode()


def cells_in(data: bytes) -> pa.ListArray:
    """The cells of each line. `data` ends with a line break."""
    text = data[:-1].decode(errors="replace").replace("\r", "")
    if '"' in text:
        return pa.array([next(csv.reader([line])) or [""] for line in text.split("\n")])
    return pc.split_pattern(pc.split_pattern(pa.array([text]), "\n").flatten(), ",")


def times_in(cells: pa.ListArray, as_written: bool = False) -> Ints:
    """Each line's time in microseconds, or NO_TIME if the line is damaged. It is in UTC, unless `as_written`."""
    texts = pc.list_element(cells, 0).dictionary_encode()
    distinct = pc.replace_substring_regex(texts.dictionary, OFFSET, "") if as_written else texts.dictionary
    times = pd.to_datetime(distinct.to_pylist(), format="ISO8601", utc=True, errors="coerce")
    return np.asarray(times.as_unit("us").asi8[texts.indices.to_numpy()])


def batch_in(cells: pa.ListArray, times: Ints, header: Sequence[str], form: Form, sensors: Sensors) -> Batch:
    """The readings in these lines, but for those whose time is NO_TIME."""
    flat, starts = cells.flatten(), cells.offsets.to_numpy()
    lines = np.repeat(np.arange(len(cells)), np.diff(starts))
    columns = np.arange(len(flat)) - starts[lines]
    is_value = (columns > 0) & (columns <= len(header)) if form.shape == "wide" else columns == 2
    places = np.flatnonzero(is_value & (times[lines] != NO_TIME) & (pc.binary_length(flat).to_numpy() > 0))
    if form.shape == "wide":
        names, which = header, columns[places] - 1
    else:
        found = flat.take(places - 1).dictionary_encode()
        names, which = found.dictionary.to_pylist(), found.indices.to_numpy()
    texts, words = flat.take(places), np.full(len(places), None)
    try:
        values = pc.cast(texts, pa.float64()).to_numpy().copy()
    except pa.ArrowInvalid:
        is_number = pc.match_substring_regex(texts, _NUMBER)
        values = pc.cast(pc.if_else(is_number, texts, "0"), pa.float64()).to_numpy().copy()
        others = np.flatnonzero(~is_number.to_numpy(zero_copy_only=False))
        found = texts.take(others).dictionary_encode()
        meanings = np.array([meaning(unguard(text)) for text in found.dictionary.to_pylist()], dtype=object)
        values[others], words[others] = meanings[found.indices.to_numpy()].T
    values[~np.isfinite(values)] = BAD_READING
    numbers = np.array([sensors[name] for name in names], dtype=np.int64)[which]
    return Batch(form, times[lines[places]], numbers, values, words).take(numbers != NO_SENSOR)


def _texts(batch: Batch) -> np.ndarray:
    texts = pc.cast(pa.array(batch.values), pa.string()).to_numpy(zero_copy_only=False)
    rows = np.flatnonzero(np.isinf(batch.values))
    texts[rows] = [_cell(word or BAD) for word in batch.words[rows]]
    return np.asarray(texts)


def _time(time: int, form: Form, zone: tzinfo) -> str:
    moment = _EPOCH + timedelta(microseconds=time)
    return (moment.replace(tzinfo=UTC).astimezone(zone) if form.is_zoned else moment).isoformat()


@lru_cache(100_000)
def _cell(text: str) -> str:
    text = guard(text.encode(errors="replace").decode())
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
