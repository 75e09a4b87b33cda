"""Converts between the times of a source and those of the project. Either may lack a time zone."""

from collections.abc import Mapping
from datetime import timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from tzlocal import get_localzone

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.exports.collected import zone_of_history
from plantwatch.sources.exports.times.timestamps import HOUR, offset_minutes
from plantwatch.sources.merge import index_of
from plantwatch.sources.settings import AUTO, IngestSettings


class PlantTime:
    """Follows the reader of collected files. Times are in microseconds since 1970, and in UTC if they are zoned."""

    def __init__(self, settings: IngestSettings, decisions: Mapping[str, Any]) -> None:
        self.is_zone_set = settings.time_zone != AUTO
        self.is_zoned: bool | None = self.is_zone_set or decisions.get("zoned")
        """Whether the project's times have a zone. None if it has no readings yet."""
        self.zone: tzinfo = _zone(zone_of_history(settings, decisions)) if self.is_zoned else get_localzone()
        """The zone of the plant's clocks."""

    def converted(self, times: Ints, is_zoned: bool) -> Ints:
        """A source's times as the project's."""
        if self.is_zoned in (None, is_zoned):
            return times
        return self.local(times) if is_zoned else self.utc(times)

    def local(self, times: Ints) -> Ints:
        return np.asarray(index_of(times, True).tz_convert(self.zone).tz_localize(None).asi8)

    def utc(self, times: Ints, reached: int | None = None) -> Ints:
        """In the hour that repeats in autumn, a time is in the second pass once the plant has `reached` that."""
        one, other = (
            index_of(times, False)
            .tz_localize(self.zone, np.full(len(times), summer), timedelta(hours=1))
            .asi8
            for summer in (True, False)
        )
        first, second = np.minimum(one, other), np.maximum(one, other)
        if reached is None:
            return np.asarray(first)
        return np.where(first < np.maximum.accumulate(np.maximum(first, reached)) - HOUR // 2, second, first)

    def moment(self, time: int, is_zoned: bool) -> pd.Timestamp:
        """A time in the plant's zone, so that it suits a source with a zone and one without."""
        times = np.array([time])
        return index_of(times if is_zoned else self.utc(times), True).tz_convert(self.zone)[0]

    def of(self, time: pd.Timestamp) -> pd.Timestamp:
        """`time` as a `moment`."""
        return self.moment(time.value // 1000, time.tz is not None)

    def parse(self, text: str) -> pd.Timestamp:
        """The `moment` that --since gives."""
        try:
            return self.of(pd.to_datetime(text.strip() or "?", format="ISO8601"))
        except (ValueError, OverflowError):
            raise PlantwatchError(
                f"--since: '{text}' is no time. Write it as 2025-03-01 or 2025-03-01T06:00."
            ) from None


def _zone(name: str) -> tzinfo:
    minutes = offset_minutes(name)
    return (
        timezone(timedelta(minutes=minutes))
        if name[-1].isdigit() and np.isfinite(minutes)
        else ZoneInfo(name)
    )
