"""The `ingest` section of params.yaml: every decision that the reader would otherwise make by itself."""

import codecs
import re
from datetime import timedelta
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator

from plantwatch.models.core.durations import parse_duration
from plantwatch.models.core.settings import Settings

AUTO = "auto"
NONE = "none"

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_DECIMALS = {"point": ".", "dot": ".", "comma": ","}
UTC_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


def _text(value: Any) -> Any:
    """Convert a setting to text: YAML reads a name such as 2024 as a number, and an empty value as null."""
    if value is None:
        return AUTO
    text = str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value
    return text.lower() if isinstance(text, str) and text.lower() in (AUTO, NONE) else text


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else _text(value)


def _list(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(str(item).strip() for item in value)
    value = _text(value)
    if value == AUTO or not isinstance(value, str):
        return value
    return () if value == NONE else tuple(filter(None, map(str.strip, value.split(","))))


Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[Literal["auto"] | tuple[str, ...], BeforeValidator(_list)]
Word = BeforeValidator(_word)


def parse_step(text: str) -> timedelta:
    step = parse_duration(text)
    if not step or step > timedelta(days=366):
        raise ValueError(
            f"'{text}' is not a step. Write auto, or a length such as 500ms, 1s, 10min, 1h or 1d."
        )
    return step


def names(value: str | tuple[str, ...]) -> tuple[str, ...]:
    """Return the entries of a list setting, or none for `auto`."""
    return () if isinstance(value, str) else value


def setting(name: str) -> str:
    """Format a setting's key and flag for a message."""
    return f"ingest.{name} (flag --{name.replace('_', '-')})"


class IngestSettings(Settings):
    layout: Text = AUTO
    """The layout of a public data set, such as swat or mitdb; auto reads plant exports."""

    step: Text = AUTO
    """The grid's step, such as 500ms, 10min, 1h or 1d; auto takes the median interval. A longer step samples the
    readings, and does not average them."""

    max_gap: int = Field(default=10, ge=0, le=10_000_000)
    """The most steps without a row that are bridged by the last reading. A longer gap ends the recording."""

    hold: Names = "auto"
    """Sensors that keep their last reading until the next, * for all, or none; auto takes those logged on change or
    slowly."""

    encoding: Text = AUTO
    """The text encoding, such as utf-8, utf-16, cp1250 or gbk, for a file that has no byte-order mark and is not
    UTF-8."""

    separator: Text = AUTO
    """What stands between cells: comma, semicolon, tab, pipe, space or one other character."""

    decimal: Text = AUTO
    """The decimal mark: point or comma."""

    header_row: Annotated[Literal["auto", "none"] | Annotated[int, Field(ge=1)], Word] = "auto"
    """The line that holds the columns' names, counted from 1, or none."""

    sheet: Text = AUTO
    """A workbook's sheet, by name or by number from 1; auto takes every sheet that holds readings."""

    time_column: Names = "auto"
    """The column of times, a date column and a time column, the columns from year to second, or none."""

    date_order: Annotated[Literal["auto", "dmy", "mdy", "ymd"], Word] = "auto"
    """The order of day, month and year in dates such as 01/02/24: dmy, mdy or ymd."""

    time_format: Text = AUTO
    """How times are written: s, ms, us or ns since 1970, excel for day serials, or a pattern such as %Y%j %H%M."""

    time_zone: Text = AUTO
    """The zone of times written without one, such as Europe/Berlin, UTC or +01:00; auto leaves them as they are."""

    shape: Annotated[Literal["auto", "wide", "tall"], Word] = "auto"
    """wide has a column per sensor; tall has a row per tag and time."""

    tag_column: Names = "auto"
    """In a tall file, the column or columns that name the sensor."""

    value_column: Names = "auto"
    """In a tall file, the column or columns that hold the reading."""

    quality_column: Text = AUTO
    """The column of quality flags, or none to ignore all quality flags."""

    good_quality: Names = "auto"
    """The quality flags that mean good, such as 192 or Good. Any other makes the reading missing."""

    label_column: Text = AUTO
    """The column that marks incidents, or none."""

    incident_labels: Names = "auto"
    """The labels that mean an incident, such as 1 or Attack. Any other but -999 or an empty cell means normal."""

    ignore_columns: Names = "auto"
    """Columns or tags to leave out, beside row counters and text; * stands for any characters."""

    keep_columns: Names = "auto"
    """Columns that are sensors, even if they look like a counter, a label or a quality flag."""

    missing_values: Names = "auto"
    """Numbers or words that stand for a missing reading, such as -9999, or none. They replace the built-in
    codes."""

    on_words: Names = "auto"
    """Further words for a state that reads as 1, beside On, Open, Running, True and the like."""

    off_words: Names = "auto"
    """Further words for a state that reads as 0, beside Off, Closed, Stopped, False and the like."""

    @field_validator("step")
    @classmethod
    def _check_step(cls, step: str) -> str:
        if step != AUTO:
            parse_step(step)
        return step

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str) -> str:
        try:
            if encoding != AUTO:
                "a".encode(codecs.lookup(encoding).name)
        except (LookupError, ValueError):
            raise ValueError(f"'{encoding}' is not an encoding. Try utf-8, utf-16 or cp1252.") from None
        return encoding

    @field_validator("separator")
    @classmethod
    def _check_separator(cls, separator: str) -> str:
        mark = _SEPARATORS.get(separator.lower(), separator)
        if mark != AUTO and (len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0'):
            raise ValueError(f"'{separator}' is not a separator. Write comma, semicolon, tab, pipe or space.")
        return mark

    @field_validator("decimal")
    @classmethod
    def _check_decimal(cls, decimal: str) -> str:
        mark = _DECIMALS.get(decimal.lower(), decimal)
        if mark not in (AUTO, ".", ","):
            raise ValueError(f"'{decimal}' is not a decimal mark. Write point or comma.")
        return mark

    @field_validator("time_format")
    @classmethod
    def _check_time_format(cls, pattern: str) -> str:
        if "%" in pattern:
            return pattern
        if pattern.lower() not in (AUTO, "s", "ms", "us", "ns", "excel"):
            raise ValueError(
                f"'{pattern}' is not a time format. Write s, ms, us, ns, excel or a pattern with %."
            )
        return pattern.lower()

    @field_validator("time_zone")
    @classmethod
    def _check_time_zone(cls, zone: str) -> str:
        if zone == AUTO or UTC_OFFSET.fullmatch(zone):
            return zone
        if zone.upper() in ("UTC", "Z", "GMT"):
            return "UTC"
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"'{zone}' is not a time zone. Write a name such as Europe/Berlin, or an offset such as '+01:00'."
            ) from None
        return zone
