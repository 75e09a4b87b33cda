"""Converts between the times of a source and those of the project. Either may lack a time zone."""

import time
from collections.abc import Mapping
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from tzlocal import get_localzone

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.exports.collected import zone_of_history
from plantwatch.sources.exports.times.timestamps import HOUR, SECOND, offset_minutes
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
        if is_zoned:
            return np.asarray(index_of(times, True).tz_convert(self.zone).tz_localize(None).asi8)
        return self.utc(times)

    def utc(self, times: Ints, reached: int | None = None) -> Ints:
        """Local times in UTC. In the hour that repeats in autumn they are in the first pass, unless `reached` is given.

        That is the time before them. Each is then in the pass that lies nearer to the latest time so far.
        """
        one, other = (
            index_of(times, False)
            .tz_localize(self.zone, np.full(len(times), summer), timedelta(hours=1))
            .asi8
            for summer in (True, False)
        )
        first, second = np.minimum(one, other), np.maximum(one, other)
        if reached is None:
            return np.asarray(first)
        for row in np.flatnonzero(first != second).tolist():
            if row and abs(first[row - 1] - first[row]) < 2 * HOUR:
                reached = max(reached, first[row - 1])
            if abs(second[row] - reached) <= abs(reached - first[row]) < 2 * HOUR:
                first[row] = second[row]
        return np.asarray(first)

    def now(self) -> int:
        """This machine's clock, as a time of the project."""
        offset = timedelta(0) if self.is_zoned else datetime.now(self.zone).utcoffset() or timedelta(0)
        return int((time.time() + offset.total_seconds()) * SECOND)

    def own(self, moment: pd.Timestamp) -> int:
        """A time with or without a zone, as one of the project's."""
        return int(
            self.converted(np.array([moment.as_unit("us").asm8.view(np.int64)]), moment.tz is not None)[0]
        )

    def moment(self, when: int, is_zoned: bool) -> pd.Timestamp:
        """A time in the plant's zone, so that it suits a source with a zone and one without."""
        times = np.array([when])
        return index_of(times if is_zoned else self.utc(times), True).tz_convert(self.zone)[0]

    def of(self, when: pd.Timestamp) -> pd.Timestamp:
        """`when` as a `moment`."""
        return self.moment(when.value // 1000, when.tz is not None)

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
