"""Parse cells into timestamps: microseconds since 1970 in local time, with any UTC offset kept apart.

These spellings are read without a pattern:

- Year first: `2025-03-14T15:30:00.5`, `2025/3/14 3:30 PM`, `20250314153000`, `2025年3月14日 15:30`.
- Day or month first: `14.03.2025 15:30`, `3/14/25 3:30:00 PM`, `14/03/25 15`.
- Month names: `14-Mar-25 15:30`, `14. März 2025`, `Friday, March 14, 2025 3:30 PM`.
- Numbers, for dates from 1990 to 2065: spreadsheet day serials; s, ms, µs or ns since 1970, which are UTC.
- Several columns: date and time; year, month, day, hour, minute, second; year, day of the year, `hhmm`; a further
  column of milliseconds.
"""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import CellKind, Column, extract, factorize, to_mask
from plantwatch.sources.exports.values.numbers import as_numbers, evident_decimal
from plantwatch.sources.exports.vocabulary import REWRITES, TIME_OF_DAY, TIMESTAMP, month_of
from plantwatch.sources.settings import UTC_OFFSET, setting

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
NO_TIME = np.iinfo(np.int64).min

_EARLIEST, _LATEST = -270 * 365 * DAY, 290 * 365 * DAY  # what pandas can hold in nanoseconds
_EPOCH_UNITS = {"s": SECOND, "ms": 1000, "us": 1, "ns": 0.001}
_EXCEL_1970 = 25_569
# Only abbreviations with one meaning: CST and IST have three each.
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2,
    "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
    "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
UNKNOWN_ZONE = np.inf


@dataclass(frozen=True)
class Timestamps:
    """A column's parsed times, under every date order that it allows."""

    by_order: dict[str, Ints]
    """The times under each order of day, month and year, or under '' alone if the format is unambiguous.

    NO_TIME stands for a cell that is not a time.
    """

    offsets: Floats | None = None
    """Minutes ahead of UTC, NaN where a cell gives none; None if none does."""

    whole_days: Flags | None = None
    """The cells that give a date and no time of day."""

    def under(self, order: str) -> Ints:
        return self.by_order.get(order, next(iter(self.by_order.values())))

    def later(self, by: Ints) -> Self:
        """These dates or times, each moved on by so many microseconds."""
        return replace(self, by_order={order: add_times(times, by) for order, times in self.by_order.items()})


def parse_timestamps(column: Column, pattern: str, context: ReadContext) -> Timestamps | None:
    """Parse a column by `pattern`, a value of ingest.time_format. Returns None for numbers that are not dates."""
    if column.is_timestamps:
        return _from_arrow(column.cells)
    if "%" in pattern:
        return _from_pattern(column, pattern, context)
    if column.kind is CellKind.NUMBER or pattern != "auto":
        return _from_numbers(column, pattern, context)
    if all(len(cell) > 10 for cell in column.sample) and column.sample:
        zone = "UTC" if column.sample[0].endswith(("Z", "+00:00")) else None
        try:
            if not zone or pc.all(pc.match_substring_regex(column.text, r"(^|Z|\+00:00)$")).as_py():
                column.text[:50].cast(pa.timestamp("us", zone))
                if pc.min(pc.binary_length(column.text)).as_py() > 10:
                    return _from_arrow(column.text.cast(pa.timestamp("us", zone)))
        except pa.ArrowInvalid:
            pass
    return _from_text(column.text)


def parse_time_of_day(column: Column) -> tuple[Ints, Floats | None]:
    """Return times of day in microseconds since midnight, and their UTC offsets."""
    if column.kind is CellKind.NUMBER and all(
        re.fullmatch(r"0|0?[.,]\d+|\d+e-\d+", cell) for cell in column.sample
    ):
        days = as_numbers(column, "," if "," in "".join(column.sample) else ".")
        return _from_days(days), None
    text = pc.replace_substring_regex(_lower(column.text), r"^(?:1899-12-3.|1900-01-01)[t ]", "")
    if column.kind is CellKind.NUMBER and (width := max(map(len, column.sample))) > 2:  # 0800 or 080000
        text = pc.utf8_lpad(text, width + width % 2, "0")
        text = pc.utf8_rtrim(pc.replace_substring_regex(text, r"(\d\d)", r"\1:"), ":")
    parts = extract(text, TIME_OF_DAY)
    is_time = column.filled & to_mask(parts["hour"].is_valid())
    return np.where(is_time, _clock(parts), NO_TIME), _offsets(parts["zone"])


def compose_date(year: Ints, month: Ints, day: Ints) -> Ints:
    """Return midnight of each date, or NO_TIME where the calendar has no such day."""
    valid = (year > 1700) & (year < 2260) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0)
    return np.where(valid & (days.astype("datetime64[M]") == months), days.astype(np.int64) * DAY, NO_TIME)


def add_times(timestamps: Ints, later: Ints) -> Ints:
    """Add two arrays of microseconds. NO_TIME in either gives NO_TIME."""
    return np.where((timestamps == NO_TIME) | (later == NO_TIME), NO_TIME, timestamps + later)


def _from_arrow(cells: Any) -> Timestamps:
    timestamps = pc.fill_null(cells.cast(pa.int64()), NO_TIME).to_numpy()
    timestamps = np.where((timestamps > _EARLIEST) & (timestamps < _LATEST), timestamps, NO_TIME)
    return Timestamps({"": timestamps}, np.zeros(len(timestamps)) if cells.type.tz else None)


def _from_pattern(column: Column, pattern: str, context: ReadContext) -> Timestamps:
    try:
        zoned = "%z" in pattern.lower()
        times = pd.to_datetime(column.text.to_pandas(), format=pattern, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise context.error(f"{setting('time_format')} is not a pattern for times: {error}.") from None
    return _from_arrow(pa.array(times.dt.as_unit("us")))


def _from_numbers(column: Column, unit: str, context: ReadContext) -> Timestamps | None:
    if unit == "auto" and all(
        re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", cell) for cell in column.sample
    ):
        compact = _from_text(column.text)
        if (compact.under("") != NO_TIME).sum() > 0.9 * column.filled.sum():
            return compact
    numbers = as_numbers(column, evident_decimal([pa.array(column.sample, pa.string())]) or ".")
    numbers = np.where(np.abs(numbers) < 1e19, numbers, np.nan)
    if np.isnan(numbers).all():
        return None
    if unit == "auto":
        # Most numbers must fall between 1990 and 2065, where no unit can be taken for another.
        low, high = np.nanquantile(numbers, [0.2, 0.8], method="nearest")
        seconds = {name: (low * size / SECOND, high * size / SECOND) for name, size in _EPOCH_UNITS.items()}
        seconds["excel"] = ((low - _EXCEL_1970) * 86_400, (high - _EXCEL_1970) * 86_400)
        unit = next((name for name, (first, last) in seconds.items() if first > 6.3e8 and last < 3e9), "")
        if not unit:
            return None
    context.decisions["time_format"] = unit
    spelt = "a spreadsheet's day serials" if unit == "excel" else f"{unit} since 1970, in UTC"
    context.at(column=column.name).note(f"times are read as {spelt}; see {setting('time_format')}.")
    if unit == "excel":
        whole_days = np.full(len(numbers), not np.nansum(numbers % 1))
        return Timestamps({"": _from_days(numbers - _EXCEL_1970)}, whole_days=whole_days)
    return Timestamps({"": _whole(numbers * _EPOCH_UNITS[unit])}, np.zeros(len(numbers)))


def _whole(timestamps: Floats) -> Ints:
    valid = (timestamps > _EARLIEST) & (timestamps < _LATEST)
    return np.where(valid, np.rint(np.where(valid, timestamps, 0)).astype(np.int64), NO_TIME)


def _from_days(days: Floats) -> Ints:
    """Convert day serials to microseconds. Their few decimals turn 01:00 into 00:59:59.97, so round that off."""
    known = days[np.abs(days) < 1e6]
    places = next((places for places in range(4, 9) if np.allclose(known, known.round(places), 0, 1e-10)), 9)
    tolerance = 0.51 * DAY / 10**places + 1000
    for resolution in (MINUTE, SECOND, 1000):
        if (np.abs(known * DAY - np.rint(known * DAY / resolution) * resolution) <= tolerance).all():
            break
    return _whole(np.rint(days * DAY / resolution) * resolution)


def _lower(text: Any) -> Any:
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    return pc.utf8_lower(text)


def _each(cells: Any, convert: Any, dtype: type = int) -> Any:
    """Convert each distinct text once."""
    texts, places = factorize(cells)
    return np.array(list(map(convert, texts)), dtype=dtype)[places]


def _digits(cells: Any) -> Ints:
    return np.asarray(pc.utf8_lpad(pc.fill_null(cells, ""), 1, "0").cast(pa.int64()).to_numpy())


def _clock(parts: dict[str, Any]) -> Ints:
    hour, minute, second = (_digits(parts[name]) for name in ("hour", "minute", "second"))
    fraction = _digits(pc.utf8_slice_codeunits(pc.utf8_rpad(parts["fraction"], 6, "0"), 0, 6))
    half = _each(parts["half"], lambda text: {"": -1, "a": 0, "p": 12}[text[:1]])
    hour = np.where((half >= 0) & (hour <= 12), hour % 12 + half, hour)
    clock = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    is_valid = (minute < 60) & (second <= 60) & (clock <= DAY)  # loggers write midnight as 24:00
    return np.where(is_valid, clock, NO_TIME)


def offset_minutes(zone: str) -> float:
    if offset := UTC_OFFSET.fullmatch(zone.replace(" ", "")):
        return float(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3] or 0))
    return 60 * _ZONES.get(zone.lower(), UNKNOWN_ZONE) if zone not in ("", "h", "uhr") else np.nan


def _offsets(zones: Any) -> Floats | None:
    offsets = _each(zones, offset_minutes, float)
    return None if np.isnan(offsets).all() else offsets


def _from_text(text: Any) -> Timestamps:
    text = _lower(text)
    parts = extract(text, TIMESTAMP)
    odd = to_mask(parts["a"].is_null())
    if odd.any():
        rewritten = text.filter(odd)
        for pattern, replacement in REWRITES:
            rewritten = pc.replace_substring_regex(rewritten, pattern, replacement)
        parts = extract(pc.replace_with_mask(text, pa.array(odd), rewritten), TIMESTAMP)
    a, b, c = (
        _each(parts[name], lambda part: int(part) if part.isdigit() else month_of(part)) for name in "abc"
    )
    named_a, named_b = (_each(parts[name], str.isalpha, bool) for name in "ab")
    long_a, long_c = (
        _each(parts[name], lambda part: len(part) == 4 and part.isdigit(), bool) for name in "ac"
    )
    clock = _clock(parts)

    def under(order: str) -> Ints:
        year_first = long_a | ((order == "ymd") & ~long_c & ~named_a)
        month_first = ~year_first & (named_a | ((order == "mdy") & ~named_b))
        year = np.where(year_first, a, c)
        year = np.where(long_a | long_c, year, year + np.where(year < 69, 2000, 1900))
        day = np.where(year_first, c, np.where(month_first, b, a))
        return add_times(compose_date(year, np.where(month_first, a, b), day), clock)

    ambiguous = (a > 0) & ~long_a & ~named_a
    possible = {"dmy": ambiguous, "mdy": ambiguous & ~named_b, "ymd": ambiguous & ~long_c}
    orders = [order for order, rows in possible.items() if rows.any()]
    by_order = {order: under(order) for order in orders} if len(orders) > 1 else {"": under("dmy")}
    return Timestamps(by_order, _offsets(parts["zone"]), to_mask(pc.equal(parts["hour"], "")))
