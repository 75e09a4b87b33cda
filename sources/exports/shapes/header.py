"""Finding the row of names among titles, export details, group names and units."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from plantwatch.models.core.errors import counted
from plantwatch.sources import limits
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import Findings, NoReadings
from plantwatch.sources.exports.patterns import Kind, kind_of
from plantwatch.sources.exports.sheet import tidy
from plantwatch.sources.exports.vocabulary import names_time, plain
from plantwatch.sources.settings import NONE, setting

_HEAD_ROWS = 300
_COLUMNS = 60  # enough to tell names from readings, and quick for the widest file
_VALUES = (Kind.NUMBER, Kind.MOMENT)
Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    body: int
    """The row at which the readings start."""


def head_rows(found: Findings) -> int:
    """How many rows to seek the header in."""
    wanted = found.settings.header_row
    return _HEAD_ROWS + (wanted if isinstance(wanted, int) else 0)


def find_header(rows: Rows, lines: Sequence[int], found: Findings) -> Header:
    """`rows` are the first of a file, and `lines` says where each starts."""
    limits.check_sensors(found.name, max(map(_reach, rows), default=0))
    if not any(map(_reach, rows)):
        raise NoReadings(found.say("it is empty. Export it again."))
    kinds = [_kinds(row) for row in rows]
    first = _first_readings(kinds)
    wanted = found.settings.header_row
    if isinstance(wanted, int):
        if wanted not in lines or not _reach(rows[lines.index(wanted)]):
            raise found.refusal(f"there are no names here. Correct {setting('header_row')}.", wanted)
        place: int | None = lines.index(wanted)
    else:
        place = None if wanted == NONE else _best_names(rows, kinds, first)
    width = Counter(map(_reach, filter(_reach, rows[first:]))).most_common(1)
    if place is None:
        found.note(
            f"no line holds names, so the columns are numbered. If one does, set {setting('header_row')}."
        )
        found.decisions["header_row"] = NONE
        start = first if first < len(rows) else 0
        return Header([""] * max(map(_reach, rows[start:])), start)
    names = _names(rows, place)
    if (
        width
        and not found.is_log
        and width[0][0] == len(names) + 1
        and _lacks_first_name(names, kinds[first])
    ):
        names.insert(0, "")
    body = place + 1
    while body < first and not any(kind in _VALUES for kind in kinds[body]):
        body += 1
    # Without readings to go by, what follows the names may be anything, and must be seen.
    body = body if first < len(rows) and not found.is_log else place + 1
    found.decisions["header_row"] = lines[place]
    if passed := sum(1 for row in [*rows[:place], *rows[place + 1 : body]] if _reach(row)):
        found.note(
            f"the names are here; {counted(passed, 'line')} of titles or units left out.", lines[place]
        )
    return Header(names, body)


def _reach(row: Sequence[str]) -> int:
    """The number of cells up to the last filled one."""
    return next((place for place in range(len(row), 0, -1) if row[place - 1].strip()), 0)


def _kinds(row: Sequence[str]) -> list[Kind]:
    # The last columns are kept too, since the time may be there.
    cells = row if len(row) <= _COLUMNS else [*row[: _COLUMNS - 4], *row[-4:]]
    return [kind_of(cell) for cell in cells] + [Kind.EMPTY] * (_COLUMNS - len(cells))


def _first_readings(kinds: list[list[Kind]]) -> int:
    """The first row that is built like the later ones, or the number of rows if none holds a value."""
    valued = [row for row in kinds if any(kind in _VALUES for kind in row)]
    later = valued[len(valued) // 3 :]
    usual = [Counter(row[place] for row in later) for place in range(_COLUMNS)]
    clock = next((place for place, seen in enumerate(usual) if seen[Kind.MOMENT] >= len(later) / 2 > 0), None)
    numbers = [
        place for place, seen in enumerate(usual) if seen[Kind.NUMBER] > seen[Kind.TEXT] + seen[Kind.MOMENT]
    ]

    def may_be(row: list[Kind]) -> bool:
        if clock is not None:
            return row[clock] is Kind.MOMENT
        return next((row[place] for place in numbers if row[place] is not Kind.EMPTY), None) is Kind.NUMBER

    def surely(row: list[Kind]) -> bool:
        count = sum(row[place] is Kind.NUMBER for place in numbers)
        if clock is None:
            return count > len(numbers) / 2
        times = [place for place, seen in enumerate(usual) if seen[Kind.MOMENT] > 0.9 * len(later)]
        return may_be(row) and (count > 0 if numbers else all(row[place] is Kind.MOMENT for place in times))

    tests = (surely, may_be)
    first = next((place for test in tests for place, row in enumerate(kinds) if test(row)), len(kinds))
    for place in range(first - 1, -1, -1):
        if may_be(kinds[place]):
            first = place
        elif set(kinds[place]) != {Kind.EMPTY}:
            break
    return first


def _best_names(rows: Rows, kinds: list[list[Kind]], first: int) -> int | None:
    used = {place for row in rows[first:][:50] for place, cell in enumerate(row) if cell.strip()}
    used = used or set(range(max(map(_reach, rows))))

    def merit(place: int) -> tuple[float, int]:
        row = rows[place]
        cells = [cell.strip() for column, cell in enumerate(row) if column in used and cell.strip()]
        units = sum(plain(cell) in vocabulary.UNITS or cell[0] in "[(" for cell in cells)
        values = sum(kind in _VALUES for kind in kinds[place])
        timely = any(names_time(cell) or plain(cell) in vocabulary.START for cell in cells)
        score = (len(cells) + len(set(cells)) - units - values) / (2 * len(used)) + 0.4 * timely
        score -= 0.1 * (_reach(row) > max(used) + 1) + (Kind.MOMENT in kinds[place])
        # Of two equals, descriptions follow a row that names the time, and groups precede one that does not.
        return round(score, 6), -place if timely or first == len(rows) else place

    candidates = [place for place in range(first) if _reach(rows[place])]
    if not candidates:
        numbered = len(used) > 2 and list(rows[first]) == [str(place) for place in range(len(rows[first]))]
        return first if numbered else None
    best = max(candidates, key=merit)
    is_title = len(rows[best]) == 1 and len(used) > 2 and first < len(rows)
    return None if is_title and rows[best][0].startswith("#") else best


def _names(rows: Rows, place: int) -> list[str]:
    names = [tidy(cell) for cell in rows[place]]
    if names[0].startswith(("# ", "#", ";")) and (names[0].startswith("# ") or names_time(names[0])):
        names[0] = names[0][1:].strip()
    filled = [name for name in names if name]
    if len(set(filled)) < len(filled) and place and sum(map(bool, rows[place - 1])) > 1:
        # Flow under Pump 1 and Flow under Pump 2. A merged cell leaves its name in the first column only.
        above = [tidy(cell) for cell in rows[place - 1]] + [""] * len(names)
        groups: list[str] = []
        for group in above:
            groups.append(group or "".join(groups[-1:]))
        joined = [
            name if names_time(name) or not name else f"{group} {name}".strip()
            for group, name in zip(groups, names, strict=False)
        ]
        if len(set(filter(None, joined))) == len(filled):
            return joined
    return names


def _lacks_first_name(names: list[str], kinds: list[Kind]) -> bool:
    """R and MATLAB write no name above their column of row names."""
    if kinds[0] is Kind.MOMENT:
        return not any(map(names_time, names))
    return kinds[1] is Kind.MOMENT and names_time(names[0])
