"""Reads the history of many tags, in order of time.

Servers differ in when they give a continuation point, and have few of them. So each page is asked for by its
time, and a tag's history ends when a page is empty.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from typing import Any

from asyncua import Client, ua

from plantwatch.sources.live.base import Reading
from plantwatch.sources.live.opcua.browsing import batches
from plantwatch.sources.live.opcua.connection import status_name
from plantwatch.sources.live.opcua.tags import Tag
from plantwatch.sources.live.opcua.values import MICROSECOND, moment_of, reading_of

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


async def in_order(histories: list[TagHistory]) -> AsyncIterator[tuple[list[Reading], int | None]]:
    """Yields readings, with the time up to which all have been given. That is None with the last of them."""
    while True:
        await few_at_once(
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


async def few_at_once(calls: Sequence[Callable[[], Coroutine[Any, Any, None]]]) -> None:
    for batch in batches(calls, AT_ONCE):
        await asyncio.gather(*(call() for call in batch))
