"""Turns an OPC UA value, with its quality and its times, into a reading."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
from asyncua import ua

from plantwatch.sources.live.base import Reading

MICROSECOND = 1000
MAX_TEXT = 200

_EPOCH, _LAST = datetime(1970, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
_ONE_MICROSECOND = timedelta(microseconds=1)
_BAD, _UNCERTAIN, _CODE = 0x8000_0000, 0x4000_0000, 0xFFFF_0000
_NO_VALUE = (ua.StatusCodes.BadWaitingForInitialData, ua.StatusCodes.BadBoundNotFound)


def reading_of(sensor: str, data: ua.DataValue, now: int | None, keep_uncertain: bool) -> Reading | None:
    """None if the server only says that it has no value yet. A value without a time gets `now`, if that is given."""
    status = data.StatusCode.value if data.StatusCode else 0
    time = nanoseconds(data.SourceTimestamp) or nanoseconds(data.ServerTimestamp) or now
    if time is None or status & _CODE in _NO_VALUE:
        return None
    is_usable = not status & (_BAD if keep_uncertain else _BAD | _UNCERTAIN)
    return Reading(time, sensor, _value(data.Value) if is_usable and data.Value else None)


def nanoseconds(moment: datetime | None) -> int | None:
    """None for the years 1601 and 9999, by which OPC UA says that there is no time."""
    if moment is None or not _EPOCH < moment < _LAST:
        return None
    return (moment - _EPOCH) // _ONE_MICROSECOND * MICROSECOND


def moment_of(time: int) -> datetime:
    return _EPOCH + time // MICROSECOND * _ONE_MICROSECOND


def _value(variant: ua.Variant) -> float | str | None:
    value = variant.Value
    if isinstance(value, str):
        return value if len(value) <= MAX_TEXT and value.isprintable() else None
    if not isinstance(value, int | float) or not math.isfinite(value):
        return None
    # 0.1 in 32 bits is 0.1 in an export, and not 0.10000000149
    return float(str(np.float32(value))) if variant.VariantType == ua.VariantType.Float else float(value)
