"""The files that `collect` writes. Their form is fixed, so settings for the user's own exports do not apply."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import pyarrow.compute as pc

from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.formats.delimited import read_delimited
from plantwatch.sources.exports.formats.encodings import to_utf8
from plantwatch.sources.exports.reader import read_sheet
from plantwatch.sources.exports.sheet import Sheet
from plantwatch.sources.settings import AUTO, NONE, IngestSettings, setting
from plantwatch.sources.table import Table

Shape = Literal["wide", "tall", "changes"]
"""`changes` is tall, and each value in it stands until the sensor's next."""

NAME = re.compile(r"collected-(?P<key>.+)-(?P<number>[0-9]{4,})-(?P<shape>wide|tall|changes)\.csv")
TALL_HEADER = "time,sensor,value\n"

OFFSET = r"[+-][0-9][0-9]:[0-9][0-9]$"
_WIDE_HEADER = re.compile(rb"time,[^\r]*\n")
_FIRST_CELL = re.compile(rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[\d.:+-]*,")
_ABOUT_SENSORS = {
    "step", "time_zone", "label_column", "incident_labels", "ignore_columns", "keep_columns", "missing_values",
    "on_words", "off_words",
}  # fmt: skip
_FORM = {"encoding": "utf-8", "separator": ",", "decimal": ".", "header_row": 1, "time_column": "time"}
_TALL = {"shape": "tall", "tag_column": "sensor", "value_column": "value"}


def is_collected(file: Path) -> bool:
    return NAME.fullmatch(file.name) is not None


def has_collected_form(file: Path) -> bool:
    """Whether `collect` wrote this file, and no spreadsheet has saved it since. Any other file is an export."""
    if not is_collected(file):
        return False
    with file.open("rb") as content:
        header, line = content.readline(), content.readline()
    is_header = (
        _WIDE_HEADER.fullmatch(header) if file.stem.endswith("wide") else header == TALL_HEADER.encode()
    )
    return bool(is_header and (_FIRST_CELL.match(line) or not line.endswith(b"\n")))


def zone_of_history(settings: IngestSettings, remembered: Mapping[str, Any]) -> str:
    """The zone of collected times that have none: the setting, or else the newest offset in the exports."""
    if settings.time_zone != AUTO:
        return settings.time_zone
    minutes = remembered.get("utc_offsets", [[0, 0]])[-1][1]
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def read_collected(path: Path, settings: IngestSettings, remembered: Mapping[str, Any]) -> Table:
    """Read a collected file up to its last whole line. Its times get or lose a zone, as `remembered["zoned"]` says."""
    shape = path.stem.rpartition("-")[2]
    context = ReadContext(str(path), _own_settings(settings, shape), remembered)
    data = path.read_bytes()
    data = data[: data.rfind(b"\n") + 1]
    if data.count(b"\n") < 2:
        raise context.no_readings("it holds no readings.")
    sheet = read_delimited(to_utf8(data, context), context)
    table = read_sheet(_in_zone_of_history(sheet) if settings.time_zone == AUTO else sheet, remembered)
    # The user's next export is like the user's earlier ones, and not like this file.
    unwanted = {*_FORM, *_TALL, "date_order"} | (
        {"utc_offsets", "time_zone"} if "zoned" in remembered else set()
    )
    return replace(
        table,
        notes=(*context.notes, *table.notes),
        warnings=(*context.warnings, *table.warnings),
        decisions={key: value for key, value in table.decisions.items() if key not in unwanted},
        on_change=shape == "changes",
    )


def _own_settings(settings: IngestSettings, shape: str) -> IngestSettings:
    form = _FORM | ({"shape": "wide"} if shape == "wide" else _TALL) | {"quality_column": NONE}
    return IngestSettings.parse(settings.model_dump(include=_ABOUT_SENSORS) | form)


def _in_zone_of_history(sheet: Sheet) -> Sheet:
    context, times = sheet.context, sheet.columns[0]
    has_zone = re.search(OFFSET, times.cell(0)) is not None
    if context.remembered.get("zoned", has_zone) == has_zone:
        return sheet
    cure = f"If that is wrong, set {setting('time_zone')}."
    if has_zone:
        context.note(
            f"the other files have no time zone, so the collecting machine's local time is used. {cure}"
        )
        local = replace(times, cells=pc.replace_substring_regex(times.text, OFFSET, ""))
        return replace(sheet, columns=[local, *sheet.columns[1:]])
    zone = zone_of_history(context.settings, context.remembered)
    context.note(f"its times have no zone, so they are taken to be at {zone}, as the other files are. {cure}")
    settings = context.settings.model_copy(update={"time_zone": zone})
    return replace(sheet, context=replace(context, settings=settings))
