"""Read LabVIEW measurement files (.lvm): a file header, then segments that each have a header and rows.

All segments are read. Times come from each segment's start and its X column, or from `Delta_X` if that is empty.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.sources import limits
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import Column, Sheet, clean_name, to_mask
from plantwatch.sources.exports.values.numbers import as_numbers

SIGNATURE = b"LabVIEW Measurement"
_X = "X_Value"


@dataclass(frozen=True)
class _Segment:
    line: int
    """The line of names, counted from 0."""
    names: tuple[str, ...]
    start: float
    """The first row's time in microseconds since 1970, or NaN if the header gives none."""
    interval: float
    """Seconds between rows, or NaN."""


def read_labview(data: bytes, context: ReadContext) -> Iterator[Sheet]:
    """Yield one sheet for each set of channels that share their times. `data` is UTF-8."""
    separator = "," if re.search(rb"(?m)^Separator\WComma", data[:4096]) else "\t"
    is_comma = separator != "," and re.search(
        rb"(?m)^(Decimal_Separator\t,|(Time|Delta_X)\t[\d:]+,)", data[:65536]
    )
    decimal = context.decisions["decimal"] = "," if is_comma else "."
    context.note("read as a LabVIEW measurement file.")
    lines = pc.split_pattern_regex(
        pa.array([data.decode(errors="replace")], pa.large_string()), r"\r\n?|\n"
    ).values
    is_row = to_mask(pc.match_substring_regex(lines, rf"^{separator}*(?:[-+]?[.,]?[0-9]|NaN|-?Inf)"))
    segments = list(_segments(lines, np.flatnonzero(~is_row), separator))
    rows = np.flatnonzero(is_row)
    owners = np.searchsorted([segment.line for segment in segments], rows) - 1
    if not (owners >= 0).any():
        raise context.no_readings(f"no readings follow a line that starts with {_X}. Export it again.")
    if rows[-1] == len(lines) - 1 and lines[-1].as_py().count(separator) < len(segments[-1].names) - 1:
        context.at(len(lines)).warn(
            "the last row is cut short and left out. The file may still be being written."
        )
        rows, owners = rows[:-1], owners[:-1]
    for names in dict.fromkeys(segment.names for segment in segments):
        chosen = np.isin(owners, [place for place, segment in enumerate(segments) if segment.names == names])
        limits.check_cells(context.name, int(chosen.sum()), len(names))
        padded = pc.binary_join_element_wise(
            lines.take(rows[chosen]), *(pa.scalar(text, lines.type) for text in (separator * len(names), ""))
        )
        cells = pc.split_pattern(padded, separator, max_splits=len(names))
        columns = [
            Column(name, pc.list_element(cells, place), rows[chosen] + 1) for place, name in enumerate(names)
        ]
        for x, channels in _by_x_column(columns) if chosen.any() else ():
            times = _times(as_numbers(x, decimal), owners[chosen], segments)
            if times is not None and context.settings.time_column != ():
                channels.insert(0, Column("time", times, x.lines))
            yield Sheet(channels, context.for_part(context.name))


def _segments(lines: Any, header_lines: Ints, separator: str) -> Iterator[_Segment]:
    header: dict[str, str] = {}
    for line, text in zip(header_lines.tolist(), lines.take(header_lines).to_pylist(), strict=True):
        key, *values = map(clean_name, text.split(separator))
        if key != _X:
            header[key] = next(filter(None, values), "").replace(",", ".")
            continue
        while values and values[-1] in ("", "Comment"):
            values.pop()
        try:
            hours, minutes, seconds = map(float, header["Time"].split(":"))
            day = datetime.strptime(header["Date"], "%Y/%m/%d") - datetime(1970, 1, 1)
            start = (day + timedelta(hours=hours, minutes=minutes, seconds=seconds)) / timedelta.resolution
            interval = float(header.get("Delta_X") or "nan")
        except (KeyError, ValueError, OverflowError):
            start = interval = np.nan
        # A date in 1904 is LabVIEW's zero: the signal had no start time.
        is_timed = header.get("X_Dimension", "Time") == "Time" and start > 0
        yield _Segment(line, (_X, *values), start if is_timed else np.nan, interval)


def _by_x_column(columns: list[Column]) -> list[tuple[Column, list[Column]]]:
    """Group the channels by the X column before them. X columns with the same cells count as one."""
    groups: list[tuple[Column, list[Column]]] = []
    for column in columns:
        if column.name == _X:
            group = next((group for group in groups if group[0].cells.equals(column.cells)), (column, []))
            groups += [group] if group[0] is column else []
        else:
            group[1].append(column)
    return [group for group in groups if group[1]]


def _times(x: Floats, owners: Ints, segments: list[_Segment]) -> Any:
    """Return each row's time as an Arrow array, or None if the headers do not give rising times."""
    starts, intervals = np.array([(segment.start, segment.interval) for segment in segments])[owners].T
    # Segments with the same start time continue each other.
    rows = np.arange(len(x))
    first = np.maximum.accumulate(np.where(np.diff(starts, prepend=np.nan) != 0, rows, 0))
    seconds = (rows - first) * intervals if np.isnan(x).all() else x - x[first]
    times = np.rint(starts + seconds * 1e6)
    known = np.abs(times) < 9e15
    if not known.any() or (np.diff(times[known]) <= 0).any():
        return None
    return pa.array(np.where(known, times, 0).astype(np.int64), pa.timestamp("us"), mask=~known)
