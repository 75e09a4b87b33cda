"""Turns an OPC UA value, with its quality and its times, into a reading."""

from datetime import UTC, datetime, timedelta

from asyncua import ua

from plantwatch.sources.live.base import Reading, as_value

MICROSECOND = 1000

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
    if not (is_usable and data.Value):
        return Reading(time, sensor, None)
    return Reading(time, sensor, as_value(data.Value.Value, data.Value.VariantType == ua.VariantType.Float))


def nanoseconds(moment: datetime | None) -> int | None:
    """None for the years 1601 and 9999, by which OPC UA says that there is no time."""
    if moment is None or not _EPOCH < moment < _LAST:
        return None
    return (moment - _EPOCH) // _ONE_MICROSECOND * MICROSECOND


def moment_of(time: int) -> datetime:
    return _EPOCH + time // MICROSECOND * _ONE_MICROSECOND
