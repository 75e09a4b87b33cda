"""The readings of a connection: first those that were missed, from the history, and then each change.

Servers differ in when they give a continuation point, and have few of them. So each page of a history is asked for
by its time, and a tag's history ends when a page is empty.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from functools import partial
from typing import Any

from asyncua import Client, ua

from plantwatch.models.core.errors import listed
from plantwatch.sources.live.base import Delivery, Reading
from plantwatch.sources.live.opcua.connection import status_name
from plantwatch.sources.live.opcua.subscription import Notice
from plantwatch.sources.live.opcua.tags import Tag, batches, read
from plantwatch.sources.live.opcua.values import MICROSECOND, moment_of, reading_of
from plantwatch.sources.live.source_clock import MAX_OFFSET, SECOND, SourceClock, time_text

IN_TRANSIT = 2 * SECOND  # how long a change may take from the server's sampling to here
SETTLING = 10 * SECOND  # within this, a subscription has repeated the values that were read at its start
BUFFERED_VALUES, MIN_PAGE, MAX_PAGE = 100_000, 100, 1000
AT_ONCE = 4  # requests

# These say nothing of whether there is a history, so the connection is made anew.
_PASSING = (
    "BadSession",
    "BadSecureChannel",
    "BadTimeout",
    "BadShutdown",
    "BadServerHalted",
    "BadServerTooBusy",
    "BadTcpServerTooBusy",
    "BadConnectionClosed",
)


class TagHistory:
    """One tag's values up to the time `end`, read a page at a time into `waiting`."""

    def __init__(self, client: Client, tag: Tag, end: int, keep_uncertain: bool, tags: int) -> None:
        self._client, self._tag, self._end, self._keep_uncertain = client, tag, end, keep_uncertain
        self._page = min(max(BUFFERED_VALUES // tags, MIN_PAGE), MAX_PAGE)
        self.next_time: int | None = None
        """Where the next page starts, or None if there is none."""
        self.waiting: deque[Reading] = deque()
        self.last: Reading | None = None
        """What follows the last page: the tag's present value, which the history may not have yet."""
        self.refusal: str | None = None
        """The status with which the server has refused a page."""

    async def value_at(self, time: int) -> Reading | None:
        """The value that stood at `time`. Not all servers give bounding values, so this reads backwards."""
        earlier = await self._read(time + MICROSECOND, 0, 2)
        self.refusal = None
        return max((each for each in earlier if each.time <= time), key=lambda each: each.time, default=None)

    async def read_page(self) -> None:
        start = self.next_time
        assert start is not None
        # OPC UA leaves out the values at the end time, though some servers do not.
        page = await self._read(start, self._end + MICROSECOND, self._page) if start <= self._end else []
        page = sorted((each for each in page if start <= each.time <= self._end), key=lambda each: each.time)
        self.waiting += page
        self.next_time = page[-1].time + MICROSECOND if page else None
        if not page and self.last and self.last.time >= start:
            self.waiting.append(self.last)

    async def _read(self, start: int, end: int, count: int) -> list[Reading]:
        details = ua.ReadRawModifiedDetails(False, moment_of(start), moment_of(end), count, False)
        node = ua.HistoryReadValueId(self._tag.node)
        request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [node])
        readings: list[Reading] = []
        try:
            while True:  # a slow server may answer with a continuation point alone
                (result,) = await self._client.uaclient.history_read(request)
                if result.StatusCode.is_bad():
                    result.StatusCode.check()
                for data in getattr(result.HistoryData, "DataValues", None) or []:
                    if reading := reading_of(self._tag.name, data, None, self._keep_uncertain):
                        readings.append(reading)
                node.ContinuationPoint = result.ContinuationPoint
                if readings or not result.ContinuationPoint:
                    break
            if result.ContinuationPoint:
                request.ReleaseContinuationPoints = True
                await self._client.uaclient.history_read(request)
        except ua.UaStatusCodeError as error:
            if status_name(error.code).startswith(_PASSING):
                raise
            if not readings and error.code != ua.StatusCodes.BadNoData:
                self.refusal = status_name(error.code)
        return readings


class Changes:
    """Remembers each sensor's last reading from one connection to the next, so that none is lost or repeated."""

    def __init__(self, since: int | None, keep_uncertain: bool, sampling_seconds: float) -> None:
        self._since, self._keep_uncertain = since, keep_uncertain
        self._delay = IN_TRANSIT + round(sampling_seconds * SECOND)
        self._clock = SourceClock()
        self._last: dict[str, Reading] = {}
        self._known_until: int | None = None
        self._present: dict[str, Reading] = {}
        self._read_at = 0

    async def catch_up(self, client: Client, tags: list[Tag]) -> AsyncIterator[Delivery]:
        """All that has happened up to now. The subscription must have begun, so that nothing falls between."""
        newest = await self._read_present(client, tags)
        since = None if self._since is None else min(self._since, newest)
        histories, lost = dict[str, TagHistory](), dict[str, int]()
        for tag in tags:
            end = self._present[tag.name].time if tag.name in self._present else newest
            histories[tag.name] = TagHistory(client, tag, end, self._keep_uncertain, len(tags))
        await _few_at_once([partial(self._begin, *item, since, newest, lost) for item in histories.items()])
        missed = self._mark_losses(histories, lost, self._known_until or since)
        if since is None and not self._last:
            _move_resting_values(list(histories.values()), newest)
        async for readings, until in _in_order(list(histories.values())):
            for name, history in histories.items():
                if history.refusal and name not in lost and (name in self._last or since is not None):
                    missed.append(
                        f"The history of {name} broke off with {history.refusal}. The rest of it is lost."
                    )
                history.refusal = None
            yield self._delivery(readings, missed, until, has_more=until is not None)
            missed = []

    def changes(self, notice: Notice) -> Delivery:
        if notice.arrival > self._read_at + SETTLING:
            self._present = {}
        readings, now = [], self._clock.time_at(notice.arrival) or notice.arrival
        for tag, data in notice.changes:
            reading = reading_of(tag.name, data, now, self._keep_uncertain)
            present = self._present.get(tag.name)
            if reading is None or (present and (reading.time < present.time or reading == present)):
                continue
            last = self._last.get(tag.name)
            if reading.value is None and last and reading.time <= last.time:  # it kept the good value's time
                reading = reading._replace(time=max(now, last.time + MICROSECOND))
            readings.append(reading)
        if times := [reading.time for reading in readings if reading.value is not None]:
            self._clock.observe(self._newest(times, notice.arrival), notice.arrival)
        # In a replay, only a notice without changes shows that the newest row is whole.
        is_sure = self._clock.is_real_time or not notice.changes
        alive_until = self._clock.time_at(notice.arrival - self._delay) if is_sure else None
        return self._delivery(readings, [], alive_until)

    def gone(self, sensors: list[str]) -> Delivery:
        """Ends the last values of sensors that the server no longer has."""
        time = (self._known_until or 0) + MICROSECOND
        ended = [name for name in sensors if name in self._last and self._last[name].value is not None]
        return self._delivery([Reading(time, name, None) for name in ended], [], None, has_more=True)

    async def _read_present(self, client: Client, tags: list[Tag]) -> int:
        """Read each tag's present value, and return the source's time."""
        values, self._read_at = await read(client, tags), time.time_ns()
        readings = [
            reading_of(tag.name, data, self._read_at, self._keep_uncertain)
            for tag, data in zip(tags, values, strict=True)
        ]
        self._present = {reading.sensor: reading for reading in readings if reading}
        good = [reading.time for reading in self._present.values() if reading.value is not None]
        if not good:
            return self._read_at
        newest = self._newest(good, self._read_at)
        self._clock.observe_resting(newest, abs(newest - self._read_at) <= MAX_OFFSET)
        return newest

    def _newest(self, times: list[int], now: int) -> int:
        """One device with its clock in the future must not set the time of the plant."""
        plausible = [time for time in times if time <= now + MAX_OFFSET]
        if plausible or not self._clock.is_real_time:
            return max(plausible or times)
        return now

    async def _begin(
        self, name: str, history: TagHistory, since: int | None, newest: int, lost: dict[str, int]
    ) -> None:
        """Read a tag's first page. If the history does not reach back far enough, note in `lost` where it starts."""
        last, present = self._last.get(name), self._present.get(name)
        start = last.time if last else since
        if present and start is not None and present.time <= start:  # it has not changed since
            if not last:
                history.waiting.append(present._replace(time=start))
            elif present.value != last.value:
                history.waiting.append(present._replace(time=max(newest, start + MICROSECOND)))
            return
        standing = None if start is None else await history.value_at(start)
        history.last, history.next_time = present, 0 if start is None else start + MICROSECOND
        await history.read_page()
        if start is None:
            return
        if standing and not last:
            history.waiting.appendleft(standing._replace(time=start))
        elif not standing and (history.waiting or last):
            lost[name] = history.waiting[0].time if history.waiting else newest

    def _mark_losses(
        self, histories: dict[str, TagHistory], lost: dict[str, int], start: int | None
    ) -> list[str]:
        """A value must not stand through a time in which it may have changed unseen."""
        lost = {name: end for name, end in lost.items() if start is not None and end > start + MICROSECOND}
        if start is None or not lost:
            return []
        for name in lost.keys() & self._last.keys():
            histories[name].waiting.appendleft(Reading(start + MICROSECOND, name, None))
        return [
            f"Changes of {listed(sorted(lost))} from {time_text(start)} to {time_text(max(lost.values()))} are lost: "
            "the server has no history of them."
        ]

    def _delivery(
        self, readings: list[Reading], missed: list[str], alive_until: int | None, has_more: bool = False
    ) -> Delivery:
        self._last.update((reading.sensor, reading) for reading in readings)
        reached = alive_until if has_more else max(alive_until or 0, self._clock.newest or 0)
        self._known_until = max(self._known_until or 0, reached or 0) or None
        return Delivery(readings, on_change=True, has_more=has_more, alive_until=alive_until, missed=missed)


def _move_resting_values(histories: list[TagHistory], newest: int) -> None:
    """A value without a history may have been set years ago. It is dated when the other readings begin."""
    start = min((each.waiting[0].time for each in histories if each.next_time is not None), default=newest)
    for history in histories:
        if history.next_time is None and history.waiting and history.waiting[0].time < start:
            history.waiting[0] = history.waiting[0]._replace(time=start)


async def _in_order(histories: list[TagHistory]) -> AsyncIterator[tuple[list[Reading], int | None]]:
    """Yields readings, with the time up to which all have been given. That is None with the last of them."""
    while True:
        await _few_at_once(
            [each.read_page for each in histories if each.next_time is not None and not each.waiting]
        )
        until = min((each.next_time - 1 for each in histories if each.next_time is not None), default=None)
        readings = []
        for history in histories:
            while history.waiting and (until is None or history.waiting[0].time <= until):
                readings.append(history.waiting.popleft())
        yield sorted(readings, key=lambda reading: reading.time), until
        if until is None:
            return


async def _few_at_once(calls: Sequence[Callable[[], Coroutine[Any, Any, None]]]) -> None:
    for batch in batches(calls, AT_ONCE):
        await asyncio.gather(*(call() for call in batch))
