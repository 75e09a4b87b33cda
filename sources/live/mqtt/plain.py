"""Plain MQTT messages: a JSON object with a key per sensor, or one sensor's value."""

import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from plantwatch.sources.limits import SENSORS
from plantwatch.sources.live.base import MAX_TEXT, Value, as_value

TIME_KEYS = ("time", "timestamp", "ts", "datetime", "t")
VALUE_KEYS = ("value", "val", "v")
QUALITY_KEYS = ("quality", "q", "status")
OTHER_KEYS = ("unit", "units", "uom", "name", "tag", "id", "type", "datatype", "description")
MAX_TIME = 7_258_118_400 * 10**9  # the year 2200; pandas holds no time after 2262

_KEYS_OF_ONE_SENSOR = frozenset(TIME_KEYS + VALUE_KEYS + QUALITY_KEYS + OTHER_KEYS)
_WORD = re.compile(r"[^\W\d_][\w -]{0,31}")
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


class MalformedError(ValueError):
    """A message cannot be used. The text says why, and has nothing of the message's content."""


class TimedValues(NamedTuple):
    """Values that share a time."""

    time: int | None
    is_zoned: bool
    values: dict[str, Value]
    """By key. A sensor that has a topic of its own has the key ""."""


def check_sensors(count: int) -> None:
    if count > SENSORS:
        raise MalformedError(
            f"it has {count:,} sensors, and the limit is {SENSORS:,}. Choose some with `tags`"
        )


def parse_plain(payload: bytes, time_key: str | None) -> list[TimedValues]:
    """The records in a message. Without `time_key`, the usual names of the time are tried."""
    try:
        text = payload.decode("utf-8-sig").strip()
        content = json.loads(text)
    except UnicodeDecodeError:
        raise MalformedError("it is not UTF-8 text") from None
    except (ValueError, RecursionError):
        content = _bare_value(text)
    if not isinstance(content, dict | list):
        return [TimedValues(None, True, {"": as_value(content)})]
    objects = content if isinstance(content, list) else [content]
    if not objects or not all(isinstance(item, dict) for item in objects):
        raise MalformedError("it is a list, but not of JSON objects")
    return [_record(item, time_key) for item in objects]


def _bare_value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        if _WORD.fullmatch(text):
            return text
        raise MalformedError("it is neither JSON nor a single value") from None


def _record(content: dict[str, Any], time_key: str | None) -> TimedValues:
    keys = {key.lower(): key for key in content}
    is_one_sensor = not keys.keys().isdisjoint(VALUE_KEYS) and (
        "value" in keys or keys.keys() - {(time_key or "").lower()} <= _KEYS_OF_ONE_SENSOR
    )
    # In a row of sensors, T is more likely to be a temperature than the time.
    usual = TIME_KEYS if is_one_sensor else TIME_KEYS[:-1]
    time_keys = (time_key.lower(),) if time_key else usual
    key = _first(keys, time_keys)
    time, is_zoned = _time(content.pop(key)) if key else (None, True)
    if is_one_sensor and not _has_other_numbers(content):
        values = {"": _single_value(content, keys)}
    else:
        values = {name: value for name, value in _flattened(content) if name.lower() not in usual}
    if not values:
        raise MalformedError("it has no readings")
    return TimedValues(time, is_zoned, values)


def _first(keys: dict[str, str], wanted: tuple[str, ...]) -> str:
    return next((keys[key] for key in wanted if key in keys), "")


def _has_other_numbers(content: dict[str, Any]) -> bool:
    return any(
        isinstance(value, int | float) and key.lower() not in _KEYS_OF_ONE_SENSOR
        for key, value in content.items()
    )


def _flattened(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Value]]:
    """Each value by its path of keys. Lists are left out."""
    for key, value in content.items():
        if len(name := prefix + key) > MAX_TEXT:
            raise MalformedError(f"it has a name of more than {MAX_TEXT} characters")
        if isinstance(value, dict):
            yield from _flattened(value, f"{name}/")
        elif key and not isinstance(value, list):
            yield name, as_value(value)


def _single_value(content: dict[str, Any], keys: dict[str, str]) -> Value:
    """None if its quality is bad. A quality is a word, a flag, or OPC's number, in which 192 to 255 are good."""
    key = _first(keys, QUALITY_KEYS)
    quality, value = content.get(key), content.get(_first(keys, VALUE_KEYS))
    if isinstance(quality, str) and quality.lower().startswith(("bad", "uncertain", "stale")):
        return None
    # As a number or a flag, a status has no agreed meaning.
    if (
        isinstance(quality, int)
        and key.lower() != "status"
        and not (quality is True or 192 <= quality <= 255)
    ):
        return None
    if isinstance(value, dict | list):
        raise MalformedError("its value is not a number or a text")
    return as_value(value)


def _time(content: Any) -> tuple[int, bool]:
    """Nanoseconds since 1970, and whether they are UTC."""
    try:
        if isinstance(content, str) and not content.replace(".", "", 1).isdecimal():
            moment = datetime.fromisoformat(content)
            time = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MICROSECOND * 1000
            is_zoned = moment.tzinfo is not None
        else:
            time, is_zoned = _since_1970(float(content)), True
    except (ValueError, TypeError, OverflowError):
        time = -1
    if isinstance(content, bool) or not 0 <= time < MAX_TIME:
        raise MalformedError(
            "its time is neither like 2025-03-01T12:00:00Z nor a number of seconds since 1970"
        )
    return time, is_zoned


def _since_1970(number: float) -> int:
    """The size of the number tells seconds from milliseconds, microseconds and nanoseconds."""
    microseconds = 1e6 if number < 1e11 else 1e3 if number < 1e14 else 1 if number < 1e17 else 1e-3
    return round(number * microseconds) * 1000
