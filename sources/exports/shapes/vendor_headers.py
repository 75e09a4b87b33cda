"""Headers of several lines in which no single line names the sensors: SMA inverters and Yokogawa recorders."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.sheet import clean_name

Rows = Sequence[Sequence[str]]

_DATE_PATTERN = re.compile(r"(?i)(dd?|mm?|yy(?:yy)?)[-./](?:dd?|mm?)[-./](?:dd?|yy(?:yy)?)\b|hh:mm")
_SMA_TYPES = {"analog", "counter", "status", "digital", ""}


@dataclass(frozen=True)
class Header:
    names: list[str]
    body: int
    """The row at which the readings start."""

    has_trailing_text: bool = False
    """Whether rows may end in further cells, without names, that are not readings."""


def vendor_header(rows: Rows, context: ReadContext) -> Header | None:
    """Return the header if `rows`, the first of a file, start with one of the known kinds."""
    for place, row in enumerate(rows):
        first = clean_name(row[0]) if row else ""
        if first == "Sampling Data":
            return _yokogawa(_cleaned(rows[:place]), context)
        if (pattern := _DATE_PATTERN.match(first)) and place >= 2:
            return _sma(_cleaned(rows[: place + 1]), (pattern[1] or "").lower()[:1], context)
    return None


def _cleaned(rows: Rows) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    return [[*map(clean_name, row), *[""] * (width - len(row))] for row in rows]


def _sma(rows: list[list[str]], first_in_date: str, context: ReadContext) -> Header | None:
    """From the bottom, the lines give the date pattern and units, the type, the channel and the serial number."""
    channels, types = rows[-3][1:], rows[-2][1:]
    if not any(types) or not _SMA_TYPES.issuperset(map(str.casefold, types)):
        return None
    if any(map(context.is_sensor, filter(None, types))):  # a monitor that was trained on those names
        return None
    if first_in_date:
        context.decisions["date_order"] = {"d": "dmy", "m": "mdy", "y": "ymd"}[first_in_date]
    if mark := re.search(r"Decimalpoint (comma|dot|point)", " ".join(row[0] for row in rows)):
        context.decisions["decimal"] = "," if mark[1] == "comma" else "."
    devices = rows[-4][1:] if len(rows) > 3 else []
    filled = list(filter(None, channels))
    if len(set(filter(None, devices))) > 1 and len(set(filled)) < len(filled):
        channels = [f"{device} {name}".strip() for device, name in zip(devices, channels, strict=True)]
    context.decisions["numbered"] = {
        name: channels.count(name) for name in filled if channels.count(name) > 1
    }
    context.note("read as an SMA export; the sensors are named by their channels.")
    return Header(["time", *channels], len(rows))


def _yokogawa(rows: list[list[str]], context: ReadContext) -> Header | None:
    """Each line starts with its title. A channel has two columns if the recorder logs its minimum and maximum."""
    lines = {row[0].casefold().rstrip("."): row[1:] for row in rows}
    if "ch" not in lines:
        return None
    channels = lines["ch"]
    count = next((place for place, name in enumerate(channels) if name in ("Message", "")), len(channels))
    tags, ids, kinds = (lines.get(title, [""] * count)[:count] for title in ("tag", "ch id", "kind"))
    labels = [tag or id_ or channel for tag, id_, channel in zip(tags, ids, channels, strict=False)]
    if len(set(labels)) < len(set(channels[:count])):
        labels = [f"{channel} {tag}".strip() for channel, tag in zip(channels, tags, strict=False)]
    names = [
        f"{label} {kind}" if kind.casefold() in ("min", "max") else label
        for label, kind in zip(labels, kinds, strict=True)
    ]
    context.note("read as a Yokogawa recorder's file; messages are left out.")
    return Header(["time", *names], len(rows) + 1, has_trailing_text=True)
