"""A sheet with a row for each tag and time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Floats, Ints, stretches
from plantwatch.models.core.errors import counted, listed
from plantwatch.sources import limits
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import Findings, quoted
from plantwatch.sources.exports.patterns import Kind
from plantwatch.sources.exports.shapes.wide import is_ignored
from plantwatch.sources.exports.sheet import Column, Sheet, tidy
from plantwatch.sources.exports.values.numbers import as_readings, decide_decimal
from plantwatch.sources.exports.values.quality_flags import FLAG_NAMES, good_rows, shows_quality
from plantwatch.sources.merge import SPOILT
from plantwatch.sources.settings import AUTO, NONE, names, setting


@dataclass(frozen=True)
class Tall:
    tags: list[Column]
    values: list[Column]
    quality: Column | None

    def sensors(self) -> tuple[list[str], Ints]:
        """The names that the tag columns give, in order of first use, and each row's place among them."""
        spelt, places = self.tags[0].coded
        labels = list(map(tidy, spelt))
        for column in self.tags[1:]:
            more, within = column.coded
            places, pairs = pd.factorize(places.astype(np.int64) * len(more) + within)
            labels = [
                ".".join(filter(None, (labels[pair // len(more)], tidy(more[pair % len(more)]))))
                for pair in pairs
            ]
        merged, distinct = pd.factorize(np.array(labels, dtype=object))
        return list(distinct), merged[places]


def find_tall(columns: Sequence[Column], times: Ints, sheet: Sheet) -> Tall | None:
    """The roles of `columns`, or None if the sheet is wide."""
    found, settings = sheet.found, sheet.found.settings
    if settings.shape == "wide":
        return None
    values = [sheet.named(name, "value_column") for name in names(settings.value_column)]
    values = values or [column for column in columns if column.word in vocabulary.VALUE]
    tags = [sheet.named(name, "tag_column") for name in names(settings.tag_column)]
    others = [column for column in columns if column not in values and column.word not in FLAG_NAMES]
    tags = tags or _find_tags(others, values, times, found)
    if not tags:
        if settings.shape == "tall":
            raise found.refusal(f"no column seems to name the sensors. Set {setting('tag_column')}.")
        return None
    quality = _find_quality(
        [column for column in columns if column not in tags + values], bool(values), sheet
    )
    rest = [column for column in columns if column not in [*tags, *values, quality]]
    if not values:
        values = (
            rest
            if len(rest) == 1
            else [
                column
                for column in rest
                if column.kind is Kind.NUMBER and column.word not in vocabulary.COUNTER
            ]
        )
        rest = [column for column in rest if column not in values]
    if not values:
        raise found.refusal(f"no column seems to hold the readings. Set {setting('value_column')}.")
    found.decisions.update(shape="tall", tag_column=[column.name for column in tags])
    unused = [column.name for column in rest if column.name]
    found.note(
        f"a row per tag and time, with tags in {listed(quoted(column.name) for column in tags)} and readings in "
        f"{listed(quoted(column.name) for column in values)}{f'; left out: {listed(unused)}' if unused else ''}."
    )
    return Tall(tags, values, quality)


def _find_tags(columns: list[Column], values: list[Column], times: Ints, found: Findings) -> list[Column]:
    known = [
        column for name in found.remembered.get("tag_column", ()) for column in columns if column.name == name
    ]
    named = [
        column for word in vocabulary.TAG for column in columns if column.word == word and column.filled.any()
    ]
    named = [
        column
        for column in named
        if column.kind is Kind.TEXT or column.word.endswith(("id", "index", "tag", "name"))
    ]
    named = [column for column in named if column.word != "id" or len(column.coded[0]) <= len(times) / 2]
    texts = [column for column in columns if column.kind is Kind.TEXT and column.word not in vocabulary.UNIT]
    if not (named or texts):
        return []
    keys = pd.factorize(times)[0]
    repeats = len(keys) - keys.max() - 1

    def with_key(column: Column) -> tuple[Ints, int]:
        joined = pd.factorize(keys.astype(np.int64) * len(column.coded[0]) + column.coded[1])[0]
        return joined, len(joined) - joined.max() - 1

    tags = known or named[:1]
    has_value = (
        values
        or found.settings.shape == "tall"
        or (named and len(columns) == 2 and len(named[0].coded[0]) > 1)
    )
    if not (known or (named and has_value)):
        # Without the usual names, the rows must show it: tags share their times, or take turns.
        tags = [
            column
            for column in named + texts
            if repeats > len(keys) / 4 and with_key(column)[1] <= 0.7 * repeats
        ][:1]
        lone = len(texts) == 1 and len(columns) + len(values) == 2
        if not tags and lone and (found.settings.shape == "tall" or _takes_turns(texts[0])):
            tags = texts
    for column in tags:
        keys, repeats = with_key(column)
    # The same field of two machines: whatever else tells rows of one time apart is part of the name.
    for column in texts if tags else ():
        if repeats > len(keys) / 20 and column not in tags and with_key(column)[1] <= 0.7 * repeats:
            keys, repeats = with_key(column)
            tags = [column, *tags]
    return tags


def _takes_turns(column: Column) -> bool:
    words, places = column.coded
    states = vocabulary.ON | vocabulary.OFF | vocabulary.NO_READING
    if column.word in vocabulary.NOTE or any(vocabulary.plain(word) in states for word in words[:100]):
        return False
    return len(words) <= len(places) / 3 and len(stretches(places)) > len(places) / 3


def _find_quality(columns: list[Column], has_value: bool, sheet: Sheet) -> Column | None:
    wanted = sheet.found.settings.quality_column
    if wanted != AUTO:
        return None if wanted == NONE else sheet.named(wanted, "quality_column")
    for words in (vocabulary.VALIDITY, vocabulary.QUALITY, vocabulary.STATUS):
        for column in columns:
            if (
                column.word in words
                and column.filled.any()
                and (has_value or shows_quality(column, sheet.found))
            ):
                return column
    return None


def read_tall(tall: Tall, sheet: Sheet) -> dict[str, tuple[Ints, Floats]]:
    """For each sensor, its rows and its readings."""
    found = sheet.found
    tags, places = tall.sensors()
    limits.check_sensors(found.name, len(tags))
    layout = [column.word for column in sheet.columns]
    good = good_rows(tall.quality, layout, found) if tall.quality else np.ones(len(places), dtype=bool)
    columns = _coalesced(tall.values)
    decimal = decide_decimal(columns, found)
    order = np.argsort(places, kind="stable")
    readings: dict[str, tuple[Ints, Floats]] = {}
    ignored, texts = [], []
    for stretch in stretches(places[order]):
        rows = order[stretch]
        tag = tags[places[rows[0]]]
        if not tag:
            found.warn(f"{counted(len(rows), 'row')} with no tag left out.", int(sheet.lines[rows[0]]))
            continue
        for column in columns:
            name = tag if len(columns) == 1 else f"{tag}.{column.name}"
            if is_ignored(name, found) or name == "time":
                ignored.append(name)
                continue
            values = as_readings(replace(column.take(rows), name=name), decimal, found)
            if values is None:
                texts.append(name)
                continue
            # In a row of its own, even an empty cell says that the tag had no reading then.
            values = np.where(good[rows] & ~np.isnan(values), values, SPOILT)
            if "varvalue" in layout and (values == -1).any() and np.isin(values, (0, -1, SPOILT)).all():
                found.note("true is written as -1, and read as 1.", column=name)
                values = np.abs(values)
            readings[name] = rows, values
    if ignored:
        found.note(f"left out by {setting('ignore_columns')}: {listed(ignored)}.")
    if texts:
        found.warn(
            f"tags that hold text are left out: {listed(texts)}. Name states in {setting('on_words')}."
        )
    return readings


def _coalesced(columns: list[Column]) -> list[Column]:
    """Databases keep a column for each type of value, and fill one of them in each row."""
    if len(columns) == 1 or not all(column.word in vocabulary.VALUE for column in columns):
        return columns
    texts = [
        pc.if_else(pc.is_in(pc.utf8_lower(c.text), pc.cast(["", "null"], c.text.type)), None, c.text)
        for c in columns
    ]
    return [replace(columns[0], cells=pc.coalesce(*texts))]
