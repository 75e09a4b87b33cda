"""Quality flags. Zero is bad in OPC DA and good in OPC UA, so the layout decides and never the number alone.

A reading whose flag is not good is missing, and "Uncertain" is not good. The good flags are:

- Words: Good, OK, True, Valid.
- Niagara's `{…}` sets: `ok`, `alarm`, `unackedAlarm`, `overridden`; not a `hidden` record.
- A `Validity` column (WinCC): 1.
- `Quality` beside `QualityDetail`, or beside `DateTime` and `TagName` (AVEVA): 0, 133.
- Codes that include 128 to 255 (OPC DA, Ignition): 128 to 255.
- `StatusCode`, or codes from 2³⁰ (OPC UA): below 2³⁰.

Other codes are read as at training. Failing that, flags that are all 0 or all 1 are taken as good with a warning,
and mixed ones need `good_quality`. In a wide file, `FIT101_quality` or `FIT101.Status` flags `FIT101` if it holds
quality words or OPC DA codes.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.errors import counted
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import AmbiguousError, ReadContext
from plantwatch.sources.exports.sheet import CellKind, Column, Sheet
from plantwatch.sources.exports.vocabulary import normalise
from plantwatch.sources.settings import AUTO, NONE, names, setting

FLAG_NAMES = vocabulary.QUALITY | vocabulary.VALIDITY | vocabulary.STATUS
_QUALITY_WORDS = ("good", "bad", "uncertain", "questionable")

# Niagara writes sets of flags, such as {ok} or {down,stale}. With any other status the value is not a reading.
_FLAG_SET = re.compile(r"\{[\w ,]*\}( ?@ ?\w+)?")
_USABLE_STATUS = {"ok", "alarm", "unackedalarm", "overridden"}

_SCHEMES: dict[str, Callable[[Floats], Flags]] = {
    "OPC DA": lambda codes: (codes >= 128) & (codes <= 255),  # Siemens' good codes start at 128
    "OPC UA": lambda codes: (codes >= 0) & (codes < 2**30),
    "AVEVA": lambda codes: np.isin(codes, (0, 133)),  # 133 is a query's first value
    "validity": lambda codes: np.isin(codes, (1, -1)),
}


def shows_quality(column: Column, context: ReadContext) -> bool:
    """Whether a column's cells, and not only its name, show it to be quality flags rather than a sensor."""
    if column.name in context.remembered.get("quality", {}):
        return True
    if context.is_sensor(column.name):
        return False
    if _holds_flag_sets(column):
        return True
    texts = [text for text in column.factorized[0] if text]
    if texts and all(normalise(text).startswith(_QUALITY_WORDS) for text in texts):
        return True
    codes = _codes(texts)
    usual = np.isin(codes, (192, 216, 512)) | ((codes % 4 == 0) & (codes < 100))
    return 192 in codes and bool(usual.all() or (_codes(column.sample) == 192).mean() > 0.8)


def good_rows(column: Column, layout: Sequence[str], context: ReadContext) -> Flags:
    """Return the rows whose flag in `column` is good. `layout` holds the normalised names of all columns."""
    texts, places = column.factorized
    codes, words, is_trend = _codes(texts), list(map(normalise, texts)), "trend" in column.key
    says_good = np.array([word.startswith(vocabulary.GOOD) for word in words])
    says_bad = np.array([word.startswith(vocabulary.BAD) for word in words])
    is_empty = np.array([not text for text in texts])
    if (given := names(context.settings.good_quality)) and not is_trend:
        scheme = "settings"
        good = np.isin(codes, _codes(given)) | np.array([word in map(normalise, given) for word in words])
    elif _holds_flag_sets(column):
        scheme = "Niagara"
        sets = [set(re.findall(r"\w+", text.partition("}")[0].casefold())) for text in texts]
        good = np.array(["hidden" not in each if is_trend else each <= _USABLE_STATUS for each in sets])
    elif np.isnan(codes).all():
        scheme, good, unknown = "words", says_good, ~(says_good | says_bad | is_empty)[places]
        if unknown.mean() > 0.5:
            raise _ambiguous_flag_error(column, unknown, context)
    else:
        scheme = _scheme(codes[~np.isnan(codes)], column, layout, context)
        good = _SCHEMES[scheme](codes) | says_good
    good = (good | is_empty)[places]
    if "quality" not in context.guessed:
        context.decisions.setdefault("quality", {})[column.name] = scheme
    if good.all():
        context.at(column=column.name).note("holds quality flags, all of them good.")
    else:
        cell, there = column.first(~good, context)
        (there.warn if good.mean() < 0.5 else there.note)(
            f"bad quality such as {cell} in {counted(int((~good).sum()), 'row')}, read as missing; "
            f"see {setting('good_quality')}."
        )
    return np.asarray(good)


def flagged_sensors(columns: Sequence[Column], sheet: Sheet) -> dict[Column, list[Column]]:
    """Map each column of quality flags in a wide file to the columns that it applies to."""
    context, named = sheet.context, sheet.context.settings.quality_column
    if named != AUTO:
        return {} if named == NONE else {sheet.named(named, "quality_column"): list(columns)}
    by_word = {column.key: column for column in columns}
    by_word |= {
        word.removesuffix("value"): column for word, column in by_word.items() if word.endswith("value")
    }
    bare = [column for column in columns if re.sub(r"\d+$", "", column.key) in FLAG_NAMES]
    flagged = {}
    for place, column in enumerate(columns):
        key = column.key
        stems = [cut(word) for word in sorted(FLAG_NAMES) for cut in (key.removesuffix, key.removeprefix)]
        owners = [by_word[stem] for stem in stems if stem and stem != key and stem in by_word]
        if key == "trendflags" and shows_quality(column, context):
            flagged[column] = list(columns)
            continue
        if column in bare and len(bare) > 1:
            owners = list(columns[place - 1 : place])
        elif column in bare:
            owners = [other for other in columns if other is not column]
        elif not owners:
            continue
        said = key.endswith(("quality", "validity")) and not context.is_sensor(column.name)
        if shows_quality(column, context) or (said and names(context.settings.good_quality)):
            flagged[column] = owners if column in bare else owners[:1]
        elif said and len(column.factorized[0]) <= 5:
            context.at(column=column.name).warn(
                f"is read as a sensor. If it holds quality flags, name the good ones in {setting('good_quality')}."
            )
    return flagged


def _holds_flag_sets(column: Column) -> bool:
    return column.kind is CellKind.TEXT and all(map(_FLAG_SET.fullmatch, column.sample))


def _codes(texts: Sequence[str]) -> Floats:
    def code(text: str) -> float:
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
            return int(text, 16)
        is_whole = re.fullmatch(r"-?[0-9]+([.,]0*)?(e\+?[0-9]+)?", text)
        return float(text.replace(",", ".")) if is_whole else np.nan

    return np.array([code(unicodedata.normalize("NFKC", text)) for text in texts], dtype=float)


def _scheme(codes: Floats, column: Column, layout: Sequence[str], context: ReadContext) -> str:
    if column.key in vocabulary.VALIDITY or column.key.endswith("validity"):
        return "validity"
    is_aveva = "qualitydetail" in layout or {"datetime", "tagname"} <= set(layout)
    if is_aveva and column.key == "quality" and np.isin(codes, (0, 1, 10, 12, 16, 17, 133)).all():
        return "AVEVA"
    if _SCHEMES["OPC DA"](codes).any() or column.key in ("opcquality", "dataintegrity"):
        return "OPC DA"
    if column.key == "statuscode" or (np.abs(codes) >= 2**30).any():
        return "OPC UA"
    if (known := context.remembered.get("quality", {}).get(column.name)) in _SCHEMES:
        return str(known)
    if codes.tolist() in ([0], [1]):
        context.at(column=column.name).guess(
            "quality",
            f"every flag is {codes[0]:g}, which is taken as good. If it is not, set {setting('good_quality')}.",
        )
        return "validity" if codes[0] else "OPC UA"
    raise _ambiguous_flag_error(column, column.filled, context)


def _ambiguous_flag_error(column: Column, rows: Flags, context: ReadContext) -> AmbiguousError:
    cell, there = column.first(rows, context)
    return there.ambiguous(
        f"the quality flag {cell} means good in some systems and bad in others. Name the good flags in "
        f"{setting('good_quality')}, or set {setting('quality_column')} to none."
    )
