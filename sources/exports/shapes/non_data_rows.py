"""Rows that hold no readings: footers, totals, repeated headers, and what a failed export leaves."""

import re
from collections.abc import Sequence

import numpy as np

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.errors import counted
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.sheet import CellKind, Sheet, clean_name, kind_of
from plantwatch.sources.settings import setting

_FAILED = re.compile(r"(?i)\b(error|exception|failed|failure|timed out|timeout|aborted|fehler|ORA-\d+)\b")
_CUT_SHORT = re.compile(
    r"(?i)resize to show|truncat|\blimit|exceed|too many|more (rows|records|values|data)|only the first|^(\.\.\.|…)$"
)
_DECORATION = re.compile(r"#(?![A-Z/0]+[!?]?(,|$)|#+(,|$))|```|[-=_+|,\s]+$|\(\d+ rows?( affected)?\)")
_MAX_DROPPED_SHARE = 0.02
_MAX_DROPPED_ROWS = 3
_LONGEST_FOOTER = 20


def is_comment_or_total(cells: Sequence[str]) -> bool:
    """Whether a row is a comment, a ruled line, a total or a logger's own entry. A row starting #N/A is not."""
    text = _joined(cells)
    summary = vocabulary.normalise(re.split(r"[ :,]", text)[0]) in vocabulary.SUMMARY
    return summary or "$RT_" in text or bool(_DECORATION.match(text))


def refuse_failure(rows: Sequence[Sequence[str]], line: int, context: ReadContext) -> None:
    """Raise if the first of `rows` is an error message. The second may give its cause."""
    if all(kind_of(cell) is not CellKind.TIMESTAMP for cell in rows[0]) and _FAILED.search(_joined(rows[0])):
        message = quoted(": ".join(filter(None, map(_joined, rows))), 120)
        raise context.at(line).error(
            f"the query or export failed part-way, so readings are missing. It says {message}. "
            "Export it again, perhaps for a shorter period."
        )


def report_dropped_rows(sheet: Sheet, valid: Flags, lack: str) -> None:
    """Report the rows that are neither `valid` nor blank, or raise if they show a broken export.

    `lack` says what they lack, such as "readable time".
    """
    context, titles = sheet.context, [column.name.casefold() for column in sheet.columns]
    first, last = np.flatnonzero(valid)[[0, -1]]
    most = max(_MAX_DROPPED_ROWS, _MAX_DROPPED_SHARE * len(valid))
    harmless, lost = [], []
    for row in np.flatnonzero(~valid & sheet.filled).tolist():
        cells, line = sheet.row(row), int(sheet.lines[row])
        text, spelt = _joined(cells), [clean_name(cell).casefold() for cell in cells]
        values = any(kind_of(cell) in (CellKind.NUMBER, CellKind.TIMESTAMP) for cell in cells)
        if spelt == titles or (row < first and not values):
            harmless.append(row)
        elif _CUT_SHORT.search(text):
            context.at(line).warn(
                f"the export was cut short: it says {quoted(text)}. The rows before are read; export the rest too."
            )
        elif is_comment_or_total(cells):
            harmless.append(row)
        else:
            if not values or row > last:
                refuse_failure([cells, sheet.row(row + 1) if row + 1 < len(valid) else []], line, context)
            if not values and row < last and _is_header(spelt, titles):
                raise context.at(line).error(
                    f"a second table with other columns starts here: {quoted(text)}. Save each in its own file."
                )
            lost.append(row)
            if len(lost) > most + _LONGEST_FOOTER * (row > last):
                raise context.at(int(sheet.lines[lost[0]])).error(
                    f"{quoted(_joined(sheet.row(lost[0])))} has no {lack}, nor have many more rows. Fix them, "
                    f"or set {setting('time_format')} or {setting('header_row')}."
                )
    for rows, kind in ((harmless, "of headings, totals or remarks"), (lost, f"with no {lack}")):
        if rows:
            there, shown = context.at(int(sheet.lines[rows[0]])), quoted(_joined(sheet.row(rows[0])))
            say = there.warn if rows is lost else there.note
            say(f"{counted(len(rows), 'row')} {kind} left out, starting with {shown}.")


def _is_header(cells: list[str], titles: list[str]) -> bool:
    filled = set(cells) - {""}
    return len(filled) > 1 and bool(filled & set(titles))


def _joined(cells: Sequence[str]) -> str:
    return ", ".join(cell.strip() for cell in cells if cell.strip())
