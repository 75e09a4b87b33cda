"""CSV output that spreadsheets open safely and the reader reads back unchanged."""

import csv
import re
from typing import TextIO

import numpy as np
import pandas as pd

from plantwatch.sources.table import Table

# Text that already has the apostrophe gets another, so that removing one always restores it.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_ROWS_AT_ONCE = 20_000


def guard(text: str) -> str:
    """Prefix `text` with an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(cell: str) -> str:
    """Remove the apostrophe that `guard` added, if any."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def format_times(times: pd.Index) -> list[str]:
    """ISO 8601, in UTC with an offset where there is a zone. Row numbers stay numbers."""
    if not isinstance(times, pd.DatetimeIndex):
        return [str(row) for row in times]
    moments = (times if times.tz is None else times.tz_convert(None)).as_unit("us").to_numpy()
    fractions = moments.view(np.int64) % 1_000_000
    unit = "us" if (fractions % 1000).any() else "ms" if fractions.any() else "s"
    offset = "" if times.tz is None else "+00:00"
    return [text + offset for text in moments.astype(f"datetime64[{unit}]").astype(str).tolist()]


def format_time(time: pd.Timestamp | int) -> str:
    return format_times(pd.Index([time]))[0]


def to_csv(table: Table, stream: TextIO) -> None:
    """Write `time` and the sensors. A missing reading is an empty cell."""
    csv.writer(stream, lineterminator="\n").writerow(["time", *map(guard, table.readings.columns)])
    times, values = format_times(table.readings.index), table.readings.to_numpy()
    for start in range(0, len(times), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        lines = zip(times[rows], values[rows].tolist(), strict=True)
        stream.write(
            "".join(f"{time},{','.join(map(repr, row))}\n" for time, row in lines).replace("nan", "")
        )
