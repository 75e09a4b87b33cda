"""Read a tall (long) sheet, which has a row for each tag and time.

If a second column is needed to tell the rows apart, the sensors' names become `host.flow`.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from plantwatch.models.core.arrays import Floats, Ints, stretches
from plantwatch.models.core.errors import counted, listed
from plantwatch.sources import limits
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.shapes.wide import is_ignored, is_row_counter
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet, clean_name
from plantwatch.sources.exports.values.numbers import decide_decimal
from plantwatch.sources.exports.values.quality_flags import FLAG_NAMES, good_rows, shows_quality
from plantwatch.sources.exports.values.readings import as_readings
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import AUTO, NONE, names, setting


@dataclass(frozen=True)
class TallColumns:
    tags: list[Column]
    values: list[Column]
    quality: Column | None

    def sensors(self) -> tuple[list[str], Ints]:
        """Return the sensor names in order of first use, and each row's index into them."""
        spelt, places = self.tags[0].factorized
        labels = list(map(clean_name, spelt))
        for column in self.tags[1:]:
            more, within = column.factorized
            places, pairs = pd.factorize(places.astype(np.int64) * len(more) + within)
            labels = [
                ".".join(filter(None, (labels[pair // len(more)], clean_name(more[pair % len(more)]))))
                for pair in pairs
            ]
        merged, distinct = pd.factorize(np.array(labels, dtype=object))
        return list(distinct), merged[places]


def find_tall(columns: Sequence[Column], times: Ints, sheet: Sheet) -> TallColumns | None:
    """Find the tag, value and quality columns. Returns None if the sheet is wide."""
    context, settings = sheet.context, sheet.context.settings
    if settings.shape == "wide":
        return None
    spare = [c for c in columns if _is_spare(c, sheet)]
    columns = [column for column in columns if column not in spare]
    values = [sheet.named(name, "value_column") for name in names(settings.value_column)]
    values = values or [column for column in columns if column.key in vocabulary.VALUE]
    tags = [sheet.named(name, "tag_column") for name in names(settings.tag_column)]
    others = [column for column in columns if column not in values and column.key not in FLAG_NAMES]
    tags = tags or _find_tags(others, values, times, context)
    if not tags:
        if settings.shape == "tall":
            raise context.error(f"no column seems to name the sensors. Set {setting('tag_column')}.")
        return None
    rest = [column for column in columns if column not in tags + values]
    quality = _find_quality(rest, bool(values), sheet)
    rest = [column for column in rest if column is not quality]
    if not values:
        numbers = [c for c in rest if c.kind is CellKind.NUMBER and c.key not in vocabulary.COUNTER]
        values = rest if len(rest) == 1 else numbers
        rest = [column for column in rest if column not in values]
    if not values:
        raise context.error(f"no column seems to hold the readings. Set {setting('value_column')}.")
    context.decisions.update(shape="tall", tag_column=[column.name for column in tags])
    unused = [c.name or "row numbers" for c in spare if c.filled.any()] + [c.name for c in rest if c.name]
    context.note(
        f"a row per tag and time, with tags in {listed(quoted(column.name) for column in tags)} and readings in "
        f"{listed(quoted(column.name) for column in values)}{f'; left out: {listed(unused)}' if unused else ''}."
    )
    return TallColumns(tags, values, quality)


def _is_spare(column: Column, sheet: Sheet) -> bool:
    """Whether a column only numbers the rows, or comes from a separator at the end of each line."""
    is_empty = not column.name and not column.filled.any()
    if not (is_empty or (column.key not in vocabulary.TAG and is_row_counter(column, sheet))):
        return False
    # A monitor that was trained on this column goes on with it.
    return not any(name.endswith(f".{column.name}") for name in sheet.context.remembered.get("sensors", ()))


def _find_tags(
    columns: list[Column], values: list[Column], times: Ints, context: ReadContext
) -> list[Column]:
    known = [c for name in context.remembered.get("tag_column", ()) for c in columns if c.name == name]
    named = [c for word in vocabulary.TAG for c in columns if c.key == word and c.filled.any()]
    named = [c for c in named if c.kind is CellKind.TEXT or c.key.endswith(("id", "index", "tag", "name"))]
    named = [c for c in named if c.key != "id" or len(c.factorized[0]) <= len(times) / 2]
    texts = [c for c in columns if c.kind is CellKind.TEXT and c.key not in vocabulary.UNIT]
    if not (named or texts):
        return []
    keys = pd.factorize(times)[0]
    repeats = len(keys) - keys.max() - 1

    def with_key(column: Column) -> tuple[Ints, int]:
        joined = pd.factorize(keys.astype(np.int64) * len(column.factorized[0]) + column.factorized[1])[0]
        return joined, len(joined) - joined.max() - 1

    tags = known or named[:1]
    is_tall = context.settings.shape == "tall"
    has_value = values or is_tall or (named and len(columns) == 2 and len(named[0].factorized[0]) > 1)
    if not (known or (named and has_value)):
        # With no usual name, a tag column shows itself: its rows share times, or its values alternate.
        tags = [c for c in named + texts if repeats > len(keys) / 4 and with_key(c)[1] <= 0.7 * repeats][:1]
        lone = len(texts) == 1 and len(columns) + len(values) == 2
        if not tags and lone and (is_tall or _alternates(texts[0])):
            tags = texts
    for column in tags:
        keys, repeats = with_key(column)
    # A further column that separates rows of one tag and time, such as a machine, joins the name.
    for column in texts if tags else ():
        if repeats > len(keys) / 20 and column not in tags and with_key(column)[1] <= 0.7 * repeats:
            keys, repeats = with_key(column)
            tags = [column, *tags]
    return tags


def _alternates(column: Column) -> bool:
    words, places = column.factorized
    states = vocabulary.ON | vocabulary.OFF | vocabulary.NO_READING
    if column.key in vocabulary.NOTE or any(vocabulary.normalise(word) in states for word in words[:100]):
        return False
    return len(words) <= len(places) / 3 and len(stretches(places)) > len(places) / 3


def _find_quality(columns: list[Column], has_value: bool, sheet: Sheet) -> Column | None:
    wanted = sheet.context.settings.quality_column
    if wanted != AUTO:
        return None if wanted == NONE else sheet.named(wanted, "quality_column")
    kinds = vocabulary.VALIDITY, vocabulary.QUALITY, vocabulary.STATUS
    named = [column for words in kinds for column in columns if column.key in words and column.filled.any()]
    return next((column for column in named if has_value or shows_quality(column, sheet.context)), None)


def read_tall(tall: TallColumns, sheet: Sheet) -> dict[str, tuple[Ints, Floats]]:
    """Return each sensor's row positions and readings."""
    context = sheet.context
    tags, places = tall.sensors()
    limits.check_sensors(context.name, len(tags))
    _warn_of_lookalikes(tags, context)
    layout = [column.key for column in sheet.columns]
    good = good_rows(tall.quality, layout, context) if tall.quality else np.ones(len(places), dtype=bool)
    columns = coalesced(tall.values)
    decimal = decide_decimal(columns, context)
    order = np.argsort(places, kind="stable")
    readings: dict[str, tuple[Ints, Floats]] = {}
    ignored, texts = [], []
    for stretch in stretches(places[order]):
        rows = order[stretch]
        tag = tags[places[rows[0]]]
        if not tag:
            context.at(int(sheet.lines[rows[0]])).warn(f"{counted(len(rows), 'row')} with no tag left out.")
            continue
        for column in columns:
            name = tag if len(columns) == 1 else f"{tag}.{column.name}"
            if is_ignored(name, context) or name == "time":
                ignored.append(name)
                continue
            values = as_readings(replace(column.take(rows), name=name), decimal, context)
            if values is None:
                texts.append(name)
                continue
            # In a row of its own, even an empty cell says that the tag had no reading then.
            values = np.where(good[rows] & ~np.isnan(values), values, BAD_READING)
            if "varvalue" in layout and (values == -1).any() and np.isin(values, (0, -1, BAD_READING)).all():
                context.at(column=name).note("true is written as -1, and read as 1.")
                values = np.abs(values)
            readings[name] = rows, values
    if ignored:
        context.note(f"left out by {setting('ignore_columns')}: {listed(ignored)}.")
    if texts:
        context.warn(
            f"tags that hold text are left out: {listed(texts)}. Name states in {setting('on_words')}."
        )
    return readings


def _warn_of_lookalikes(tags: Sequence[str], context: ReadContext) -> None:
    """Tags that differ only in case, letter width or a final stop are likely one tag that was typed in two ways."""
    spellings: dict[str, list[str]] = {}
    for tag in tags:
        spellings.setdefault(unicodedata.normalize("NFKC", tag).casefold().rstrip(". "), []).append(tag)
    if alike := [" and ".join(map(quoted, same)) for same in spellings.values() if len(same) > 1]:
        context.warn(
            f"tags that look alike are read as separate sensors: {listed(alike)}. Spell each in one way."
        )


def coalesced(columns: list[Column]) -> list[Column]:
    """Merge value columns into one. Databases keep a column for each type, and fill one in each row."""
    if len(columns) == 1 or not all(column.key in vocabulary.VALUE for column in columns):
        return columns
    texts = [
        pc.if_else(pc.is_in(pc.utf8_lower(c.text), pc.cast(["", "null"], c.text.type)), None, c.text)
        for c in columns
    ]
    return [replace(columns[0], cells=pc.coalesce(*texts))]
