"""Trend exports, which give each tag a time column of its own: time, value, time, value."""

import re
from dataclasses import replace

from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import quoted
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet
from plantwatch.sources.exports.times.time_columns import varies
from plantwatch.sources.settings import AUTO

_TIME = re.compile(r"(?i)[ _.-]*(time ?(stamp)?|zeit(stempel)?)[ _.]*\d*$|^time(stamp)?[ _]")


def split_pairs(sheet: Sheet) -> list[Sheet]:
    """Return one sheet for each time column and its values, or `[sheet]` if it has another shape."""
    context = sheet.context
    columns = [column for column in sheet.columns if column.name or column.kind is not CellKind.EMPTY]
    starts = [place for place, column in enumerate(columns) if column.kind is CellKind.TIMESTAMP]
    width = starts[1] if len(starts) > 1 else 0
    if width < 2 or len(columns) % width or starts != list(range(0, len(columns), width)):
        return [sheet]
    groups = [columns[start : start + width] for start in starts]
    if context.settings.time_column != AUTO or not _are_alike(groups):
        return [sheet]
    context.note(
        f"each of {len(groups)} groups of columns, from {quoted(columns[0].name)} on, has its own times."
    )
    for group in groups:
        if width == 2 and _is_bare(*group) and (tag := _tag(group[0])):
            group[1] = replace(group[1], name=tag)
    return [Sheet(group, context.for_part(context.name)) for group in groups]


def _are_alike(groups: list[list[Column]]) -> bool:
    """Whether all these time columns are sample times, and none is another date such as the last service."""
    clocks = [group[0] for group in groups]
    if sum(map(varies, clocks)) <= len(clocks) / 2:
        return False
    named_alike = len({re.sub(r"\d", "", clock.key) for clock in clocks}) == 1
    return named_alike or all(_TIME.search(time.name) or _is_bare(time, value) for time, value, *_ in groups)


def _tag(time: Column) -> str:
    return _TIME.sub("", time.name)


def _is_bare(time: Column, value: Column) -> bool:
    """Whether the values' name adds nothing to the tag above the times: `FIT101 ValueY`, `Value`, or none."""
    rest = vocabulary.normalise(value.name.removeprefix(_tag(time))).removesuffix("y")
    return not rest or rest in vocabulary.VALUE
