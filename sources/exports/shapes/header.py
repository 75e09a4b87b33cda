"""Finding the row of names among titles, export details, group names and units."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from statistics import mode

from plantwatch.models.core.errors import counted
from plantwatch.sources import limits
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import CellKind, clean_name, kind_of
from plantwatch.sources.exports.vocabulary import is_time_name, normalise
from plantwatch.sources.settings import AUTO, NONE, setting

Rows = Sequence[Sequence[str]]

_HEAD_ROWS = 300
_COLUMNS = 60  # enough to tell names from readings, and quick for the widest file
_VALUES = (CellKind.NUMBER, CellKind.TIMESTAMP)
_DATE_PATTERN = re.compile(r"(?i)(dd?|mm?|yy(?:yy)?)[-./](?:dd?|mm?)[-./](?:dd?|yy(?:yy)?)\b|hh:mm")
_SMA_TYPES = {"analog", "counter", "status", "digital", ""}


@dataclass(frozen=True)
class Header:
    names: list[str]
    body: int
    """The row at which the readings start."""

    has_trailing_text: bool = False
    """Whether rows may end in further cells, without names, that are not readings."""


def head_rows(context: ReadContext) -> int:
    """Return how many rows to search for the header."""
    wanted = context.settings.header_row
    return _HEAD_ROWS + (wanted if isinstance(wanted, int) else 0)


def find_header(rows: Rows, lines: Sequence[int], context: ReadContext) -> Header:
    """Find the column names and the first row of readings. `rows` begin the file, and `lines` are their numbers."""
    widths = list(map(_filled_width, rows))
    limits.check_sensors(context.name, max(widths, default=0))
    if not any(widths):
        raise context.no_readings("it is empty. Export it again.")
    if context.settings.header_row == AUTO and (header := _vendor_header(rows, context)):
        return header
    kinds = [_kinds(row) for row in rows]
    first = _first_readings(kinds)
    is_details = _is_site_details(rows, kinds, first)
    first = first + 2 if is_details else first
    wanted = context.settings.header_row
    if isinstance(wanted, int):
        if wanted not in lines or not widths[lines.index(wanted)]:
            raise context.at(wanted).error(f"there are no names here. Correct {setting('header_row')}.")
        place: int | None = lines.index(wanted)
    else:
        place = None if wanted == NONE else first - 1 if is_details else _best_names(rows, kinds, first)
    width = mode([*filter(None, widths[first:])] or [0])
    if place is not None and wanted == AUTO and width and _is_title(rows[place], width, context):
        place = None
        first = next(at for at in range(first, len(rows)) if widths[at] >= width)
        context.at(lines[first]).note(
            "the readings start here; the lines above are titles, and are left out."
        )
    if place is None:
        context.note(
            f"no line holds names, so the columns are numbered. If one does, set {setting('header_row')}."
        )
        context.decisions["header_row"] = NONE
        start = first if first < len(rows) else 0
        return Header([""] * max(widths[start:]), start)
    names = _names(rows, place)
    is_one_short = width == len(names) + 1 and not context.is_incident_log
    if is_one_short and _lacks_first_name(names, kinds[first]):
        names.insert(0, "")
    body = place + 1
    while body < first and not any(kind in _VALUES for kind in kinds[body]):
        body += 1
    # If no row of readings was found, keep every row after the names, so that it is reported.
    body = body if first < len(rows) and not context.is_incident_log else place + 1
    context.decisions["header_row"] = lines[place]
    if skipped := sum(map(bool, widths[:place] + widths[place + 1 : body])):
        context.at(lines[place]).note(
            f"the names are here; {counted(skipped, 'line')} of titles or units left out."
        )
    return Header(names, body)


def _is_site_details(rows: Rows, kinds: list[list[CellKind]], first: int) -> bool:
    """Whether row `first` holds site details, not readings: the next row is a header with year, month and day."""
    if not 0 < first < len(rows) - 2 or rows[first + 1] in rows[:first]:
        return False
    names_date = {"year", "month", "day"} <= set(map(normalise, rows[first + 1]))
    return names_date and not any(kind in _VALUES for kind in kinds[first + 1])


def _is_title(row: Sequence[str], width: int, context: ReadContext) -> bool:
    """Whether the best candidate for the names is far too short to name `width` columns."""
    names, cells = _filled_width(row), " ".join(row)
    if context.is_incident_log or any(map(is_time_name, row)) or len(row) >= width - 1:
        return False
    if any(cells.count(mark) >= width - 1 for mark in ",;\t|"):  # names with another separator than the rows
        return False
    return 2 * names < width or context.decisions.get("separator") == " "


def _filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last filled one."""
    return next((place for place in range(len(row), 0, -1) if row[place - 1].strip()), 0)


def _kinds(row: Sequence[str]) -> list[CellKind]:
    # The last columns are kept too, since the time may be there.
    cells = row if len(row) <= _COLUMNS else [*row[: _COLUMNS - 4], *row[-4:]]
    return [kind_of(cell) for cell in cells] + [CellKind.EMPTY] * (_COLUMNS - len(cells))


def _first_readings(kinds: list[list[CellKind]]) -> int:
    """Return the first row whose cells are of the same kinds as later rows', or len(kinds) if none has a value."""
    valued = [row for row in kinds if any(kind in _VALUES for kind in row)]
    later = valued[len(valued) // 3 :]
    usual = [Counter(row[place] for row in later) for place in range(_COLUMNS)]
    stamps = [seen[CellKind.TIMESTAMP] for seen in usual]
    clock = next((place for place, count in enumerate(stamps) if count >= len(later) / 2 > 0), None)
    times = [place for place, count in enumerate(stamps) if count > 0.9 * len(later)]
    numbers = [
        at for at, seen in enumerate(usual) if seen[CellKind.NUMBER] > seen[CellKind.TEXT] + stamps[at]
    ]

    def may_be(row: list[CellKind]) -> bool:
        if clock is not None:
            return row[clock] is CellKind.TIMESTAMP
        filled = [row[place] for place in numbers if row[place] is not CellKind.EMPTY]
        return filled[:1] == [CellKind.NUMBER]

    def surely(row: list[CellKind]) -> bool:
        count = sum(row[place] is CellKind.NUMBER for place in numbers)
        if clock is None:
            return count > len(numbers) / 2
        return may_be(row) and (count > 0 if numbers else all(row[at] is CellKind.TIMESTAMP for at in times))

    tests = (surely, may_be)
    first = next((place for test in tests for place, row in enumerate(kinds) if test(row)), len(kinds))
    for place in range(first - 1, -1, -1):
        if may_be(kinds[place]):
            first = place
        elif set(kinds[place]) != {CellKind.EMPTY}:
            break
    return first


def _best_names(rows: Rows, kinds: list[list[CellKind]], first: int) -> int | None:
    used = {place for row in rows[first:][:50] for place, cell in enumerate(row) if cell.strip()}
    if len(used) == 1:  # the first rows may have only a time, as an inverter's do at night
        used |= {place for row in rows[first:] for place, cell in enumerate(row) if cell.strip()}
        used = used if len(used) > 1 else used | set(range(min(2, len(rows[first]))))
    used = used or set(range(max(map(_filled_width, rows))))

    def rank(place: int) -> tuple[float, int]:
        row = rows[place]
        cells = [cell.strip() for column, cell in enumerate(row) if column in used and cell.strip()]
        units = sum(normalise(cell) in vocabulary.UNITS or cell[0] in "[(" for cell in cells)
        values = sum(kind in _VALUES for kind in kinds[place])
        has_time_name = any(is_time_name(cell) or normalise(cell) in vocabulary.START for cell in cells)
        score = (len(cells) + len(set(cells)) - units - values) / (2 * len(used)) + 0.4 * has_time_name
        score -= 0.1 * (_filled_width(row) > max(used) + 1) + (CellKind.TIMESTAMP in kinds[place])
        # In a tie, take the earlier row if it names the time (descriptions follow), else the later.
        return round(score, 6), -place if has_time_name or first == len(rows) else place

    candidates = [place for place in range(first) if _filled_width(rows[place])]
    if not candidates:
        numbered = len(used) > 2 and list(rows[first]) == [str(place) for place in range(len(rows[first]))]
        return first if numbered else None
    best = max(candidates, key=rank)
    is_title = len(rows[best]) == 1 and len(used) > 2 and first < len(rows)
    return None if is_title and rows[best][0].startswith("#") else best


def _names(rows: Rows, place: int) -> list[str]:
    names = [clean_name(cell) for cell in rows[place]]
    if names[0].startswith(("# ", "#", ";")) and (names[0].startswith("# ") or is_time_name(names[0])):
        names[0] = names[0][1:].strip()
    filled = [name for name in names if name]
    # Flow under Pump 1 and Flow under Pump 2. A merged cell leaves its name in the first column only.
    for row in reversed(rows[max(0, place - 6) : place]) if len(set(filled)) < len(filled) else ():
        if sum(map(bool, row)) < 2:
            break
        above = [clean_name(cell) for cell in row] + [""] * len(names)
        groups: Iterator[str] = accumulate(above, lambda left, group: group or left)
        joined = [
            name if is_time_name(name) or not name else f"{group} {name}".strip()
            for group, name in zip(groups, names, strict=False)
        ]
        if len(set(filter(None, joined))) == len(filled):
            return joined
    return names


def _lacks_first_name(names: list[str], kinds: list[CellKind]) -> bool:
    """Whether the header has no name for the first column, as R and MATLAB write it."""
    if kinds[0] is CellKind.TIMESTAMP:
        return not any(map(is_time_name, names))
    return kinds[1] is CellKind.TIMESTAMP and is_time_name(names[0])


def _vendor_header(rows: Rows, context: ReadContext) -> Header | None:
    """The header of an SMA inverter or a Yokogawa recorder, in which no single line names the sensors."""
    for place, row in enumerate(rows):
        first = clean_name(row[0]) if row else ""
        if first == "Sampling Data":
            return _yokogawa(_cleaned(rows[:place]), context)
        if (pattern := _DATE_PATTERN.match(first)) and place >= 2:
            return _sma(_cleaned(rows[: place + 1]), (pattern[1] or "").lower()[:1], context)
    return None


def _cleaned(rows: Rows) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    return [[*map(clean_name, row), *[""] * (width - len(row))] for row in rows]


def _sma(rows: list[list[str]], first_in_date: str, context: ReadContext) -> Header | None:
    """From the bottom, the lines give the date pattern and units, the type, the channel and the serial number."""
    channels, types = rows[-3][1:], rows[-2][1:]
    if not any(types) or not _SMA_TYPES.issuperset(map(str.casefold, types)):
        return None
    if any(map(context.is_sensor, filter(None, types))):  # a monitor that was trained on those names
        return None
    if first_in_date:
        context.decisions["date_order"] = {"d": "dmy", "m": "mdy", "y": "ymd"}[first_in_date]
    if mark := re.search(r"Decimalpoint (comma|dot|point)", " ".join(row[0] for row in rows)):
        context.decisions["decimal"] = "," if mark[1] == "comma" else "."
    devices = rows[-4][1:] if len(rows) > 3 else []
    filled = list(filter(None, channels))
    if len(set(filter(None, devices))) > 1 and len(set(filled)) < len(filled):
        channels = [f"{device} {name}".strip() for device, name in zip(devices, channels, strict=True)]
    counts = Counter(name for name in channels if name in filled)
    context.decisions["numbered"] = {name: count for name, count in counts.items() if count > 1}
    context.note("read as an SMA export; the sensors are named by their channels.")
    return Header(["time", *channels], len(rows))


def _yokogawa(rows: list[list[str]], context: ReadContext) -> Header | None:
    """Each line starts with its title. A channel has two columns if the recorder logs its minimum and maximum."""
    lines = {row[0].casefold().rstrip("."): row[1:] for row in rows}
    if "ch" not in lines:
        return None
    channels = lines["ch"]
    count = next((place for place, name in enumerate(channels) if name in ("Message", "")), len(channels))
    tags, ids, kinds = (lines.get(title, [""] * count)[:count] for title in ("tag", "ch id", "kind"))
    labels = [tag or id_ or channel for tag, id_, channel in zip(tags, ids, channels, strict=False)]
    if len(set(labels)) < len(set(channels[:count])):
        labels = [f"{channel} {tag}".strip() for channel, tag in zip(channels, tags, strict=False)]
    names = [
        f"{label} {kind}" if kind.casefold() in ("min", "max") else label
        for label, kind in zip(labels, kinds, strict=True)
    ]
    context.note("read as a Yokogawa recorder's file; messages are left out.")
    return Header(["time", *names], len(rows) + 1, has_trailing_text=True)
