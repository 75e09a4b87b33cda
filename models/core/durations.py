"""The one parser of lengths: a number of rows, or a duration such as `30d`, `90min` or `1d 12h`."""

import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator

from plantwatch.models.core.errors import PlantwatchError

LONGEST = timedelta(days=36_525)  # a century: nanoseconds overflow at not quite three
_SECONDS = {"w": 604_800, "d": 86_400, "h": 3_600, "min": 60, "s": 1, "ms": 0.001}
_PART = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|min|[wdhs])\s*")


def parse_duration(text: str) -> timedelta | None:
    """The duration in `text`, or None if it is not one."""
    text = text.strip().lower()
    if not text or _PART.sub("", text):
        return None
    seconds = sum(float(count) * _SECONDS[unit] for count, unit in _PART.findall(text))
    return timedelta(seconds=seconds) if seconds <= LONGEST.total_seconds() else None


def format_duration(length: timedelta) -> str:
    """A duration as `parse_duration` reads it, to the millisecond."""
    rest, parts = round(length.total_seconds() * 1000), []
    for unit in ("d", "h", "min", "s", "ms"):
        count, rest = divmod(rest, round(_SECONDS[unit] * 1000))
        if count:
            parts.append(f"{count}{unit}")
    return " ".join(parts) or "0s"


def parse_length(value: Any) -> int | timedelta | None:
    """A number of rows (`30` or `"30"`) or a duration (`"30min"`). None if `value` is neither."""
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"\s*[0-9]{1,18}\s*", value) else parse_duration(value)
    return value if type(value) is int and value >= 0 else None


def positive_duration(text: str, setting: str) -> timedelta:
    """The duration in `text`, which must be above zero. `setting` names it in the error."""
    if duration := parse_duration(text):
        return duration
    raise PlantwatchError(f"{setting} should be a length of time, such as 30s or 2h, not '{text}'.")


def _check_length(value: Any) -> int | str:
    length = parse_length(value)
    if length is None:
        raise ValueError(f"should be a number of rows or a length of time such as 30min, not {value!r}.")
    return length if isinstance(length, int) else value


Length = Annotated[int | str, BeforeValidator(_check_length)]
"""A setting that is a number of rows, or a length of time."""


def in_rows(length: int | str, step: timedelta | None, setting: str) -> int:
    """A `Length` as rows of a grid with this `step`, rounded up. `setting` names it in the error."""
    parsed = parse_length(length)
    if isinstance(parsed, int):
        return parsed
    if parsed is None:
        raise PlantwatchError(
            f"{setting} should be a number of rows or a length of time such as 30min, not {length!r}."
        )
    if step is None:
        raise PlantwatchError(f"{setting} is {length}, but the data has no times. Give a number of rows.")
    return int(-(-parsed // step))
