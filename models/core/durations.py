"""Lengths of time as people write them: `30d`, `90min`, `1d 12h`."""

import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator

from plantwatch.models.core.errors import PlantwatchError

LONGEST = timedelta(days=36_525)  # a century: nanoseconds overflow at not quite three
_SECONDS = {"w": 604_800, "d": 86_400, "h": 3_600, "min": 60, "s": 1, "ms": 0.001}
_PART = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|min|[wdhs])\s*")


def parse_duration(text: str) -> timedelta | None:
    """The length that `text` spells, or None if it spells none."""
    text = text.strip().lower()
    if not text or _PART.sub("", text):
        return None
    seconds = sum(float(count) * _SECONDS[unit] for count, unit in _PART.findall(text))
    return timedelta(seconds=seconds) if seconds <= LONGEST.total_seconds() else None


def format_duration(length: timedelta) -> str:
    rest, parts = round(length.total_seconds() * 1000), []
    for unit in ("d", "h", "min", "s", "ms"):
        count, rest = divmod(rest, round(_SECONDS[unit] * 1000))
        if count:
            parts.append(f"{count}{unit}")
    return " ".join(parts) or "0s"


def _check_length(value: Any) -> int | str:
    if (type(value) is int and value >= 0) or (isinstance(value, str) and parse_duration(value) is not None):
        return value
    raise ValueError(f"should be a number of rows or a length of time such as 30min, not {value!r}.")


Length = Annotated[int | str, BeforeValidator(_check_length)]
"""A setting that is a number of rows, or a length of time."""


def in_rows(length: int | str, step: timedelta | None, setting: str) -> int:
    """A `Length` as rows of the grid, rounded up."""
    if isinstance(length, int):
        return length
    duration = parse_duration(length)
    if step is None or duration is None:
        raise PlantwatchError(f"{setting} is {length}, but the data has no times. Give a number of rows.")
    return int(-(-duration // step))
