"""Rows that hold no readings: footers, totals, repeated headers, and what a failed export leaves."""

import re
from collections.abc import Sequence

import numpy as np

from plantwatch.models.arrays import Flags
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.findings import Findings, counted, quoted
from plantwatch.sources.exports.sheet import Sheet, tidy
from plantwatch.sources.exports.spelling import Kind, kind_of
from plantwatch.sources.settings import setting

_FAILED = re.compile(r"(?i)\b(error|exception|failed|failure|timed out|timeout|aborted|fehler|ORA-\d+)\b")
_CUT_SHORT = re.compile(
    r"(?i)resize to show|truncat|\blimit|exceed|too many|more (rows|records|values|data)|only the first|^(\.\.\.|…)$"
)
_DECORATION = re.compile(r"#|\$RT_|```|[-=_+|\s]+$|\(\d+ rows?( affected)?\)")
_MOST_SHARE = 0.02
_ALWAYS_BORNE = 3


def refuse_failure(rows: Sequence[Sequence[str]], line: int, found: Findings) -> None:
    """Stop if the first of `rows` is an error message; the next may give its cause."""
    if all(kind_of(cell) is not Kind.MOMENT for cell in rows[0]) and _FAILED.search(_joined(rows[0])):
        raise found.refusal(
            f"the query or export failed part-way, so readings are missing. It says {quoted(': '.join(map(_joined, rows)), 120)}. "
            "Export it again, perhaps for a shorter period.",
            line,
        )


def account_for_strays(sheet: Sheet, sound: Flags, lack: str) -> None:
    """Say why each row that is neither `sound` nor blank is left out, or stop. `lack` is what such rows lack."""
    found, strays = sheet.found, np.flatnonzero(~sound & sheet.filled).tolist()
    titles = [column.name.casefold() for column in sheet.columns]
    inside = np.flatnonzero(sound)[[0, -1]] if sound.any() else (0, len(sound))
    harmless, lost = [], []
    for row in strays:
        cells, line = sheet.row(row), int(sheet.lines[row])
        text, spelt = _joined(cells), [tidy(cell).casefold() for cell in cells]
        values = any(kind_of(cell) in (Kind.NUMBER, Kind.MOMENT) for cell in cells)
        summary = vocabulary.plain(re.split(r"[ :,]", text)[0]) in vocabulary.SUMMARY
        if spelt == titles or summary or (_DECORATION.match(text) and not _CUT_SHORT.search(text)):
            harmless.append(row)
        elif _CUT_SHORT.search(text):
            found.warn(
                f"the export was cut short: it says {quoted(text)}. The rows before are read; export the rest too.",
                line,
            )
        elif row < inside[0] and not values:
            harmless.append(row)
        else:
            if not values or row > inside[1]:
                refuse_failure([cells, *(sheet.row(row + 1) for _ in sound[row + 1 : row + 2])], line, found)
            if (
                not values
                and row < inside[1]
                and len(set(spelt) & set(titles) - {""})
                and sum(map(bool, cells)) > 1
            ):
                raise found.refusal(
                    f"a second table with other columns starts here: {quoted(text)}. Save each table in its own file.",
                    line,
                )
            lost.append(row)
            if (
                len(lost) > max(_ALWAYS_BORNE, _MOST_SHARE * len(sound))
                and row < inside[1] + 1
                or len(lost) > 20 + _MOST_SHARE * len(sound)
            ):
                raise found.refusal(
                    f"{quoted(_joined(sheet.row(lost[0])))} has no {lack}, nor have many more rows. Mend them, or set "
                    f"{setting('time_format')} or {setting('header_row')}.",
                    int(sheet.lines[lost[0]]),
                )
    for rows, say, kind in (
        (harmless, found.note, "of headings, totals or remarks"),
        (lost, found.warn, f"with no {lack}"),
    ):
        if rows:
            say(
                f"{counted(len(rows), 'row')} {kind} left out, starting with {quoted(_joined(sheet.row(rows[0])))}.",
                int(sheet.lines[rows[0]]),
            )


def _joined(cells: Sequence[str]) -> str:
    return ", ".join(cell.strip() for cell in cells if cell.strip())
