"""The OPC UA source. It browses, reads and subscribes, and writes nothing.

Readings have the server's source times. A value stands until it changes. After a lost connection or a restart, the
gap is filled from the server's history. If the server has none, the period is reported as lost, and its values are
missing.

The client's own certificate lasts 20 years.
"""

import asyncio
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from asyncua import Client
from tenacity import AsyncRetrying, retry_if_not_result, wait_exponential

from plantwatch.models.core.durations import positive_duration
from plantwatch.models.core.errors import PlantwatchError, listed, warn
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.base import Delivery, ListedTag
from plantwatch.sources.live.opcua.changes import Changes
from plantwatch.sources.live.opcua.connection import CLOSING_SECONDS, Server
from plantwatch.sources.live.opcua.settings import FORM, OpcUaSettings
from plantwatch.sources.live.opcua.subscription import Subscription
from plantwatch.sources.live.opcua.tags import Tag, find_again, find_tags, lasting_id, read
from plantwatch.sources.live.opcua.values import reading_of

MAX_QUEUED_READINGS = 100_000
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 5  # seconds before connecting again
REFUSED_PAUSE = 30  # a server may lock out a user who tries a wrong password too often
LOOK_AGAIN_SECONDS = 60  # for tags that have vanished


class OpcUaSource:
    """Keeps the contract of `Source`. Opened without `since`, it begins with all the history that the server has.

    asyncua's own reconnection fills no gap, and gets nothing if the namespaces have moved. So a thread makes each
    connection anew.
    """

    def __init__(self, address: Address, settings: OpcUaSettings, folder: Path) -> None:
        self.name, self._settings = str(address), settings
        self.problem: str | None = None
        self._sampling = positive_duration(settings.sampling, "sampling").total_seconds()
        self._warnings: deque[str] = deque()  # issued in the caller's thread
        self._server = Server(address, settings, folder, self._warnings.append)
        self._tags: list[Tag] = []
        self._queued, self._changed = Delivery(on_change=True), threading.Condition()
        self._thread: threading.Thread | None = None
        self._tried, self._mistake = threading.Event(), list[PlantwatchError]()
        self._is_closed = False

    def open(self, since: pd.Timestamp | None) -> None:
        start = None if since is None else max(since.value, 0)
        self._changes = Changes(start, self._settings.keep_uncertain, self._sampling)
        self._loop = asyncio.new_event_loop()
        # asyncua's own tasks fail along with the connection.
        self._loop.set_exception_handler(lambda *_: None)
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = threading.Thread(target=self._run, name="opcua", daemon=True)
        self._thread.start()
        self._tried.wait()
        self._issue_warnings()
        if self._mistake:
            raise self._mistake[0]

    def poll(self, wait: float) -> Delivery:
        with self._changed:
            self._changed.wait_for(lambda: self._queued.readings or self._queued.missed, wait)
            delivery = self._queued
            self._queued = Delivery(on_change=True, has_more=delivery.has_more)
        self._issue_warnings()
        return delivery

    def confirm(self) -> None:
        """Does nothing: what is not stored is read from the server's history again."""

    def close(self) -> None:
        self._is_closed = True
        if self._thread and self._thread.is_alive():
            with suppress(RuntimeError):  # it has just ended
                self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join(2 * CLOSING_SECONDS)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(asyncio.wait([self._task]))
        self._tried.set()  # `open` still waits if there was a mistake, or the source was closed

    async def _keep_connected(self) -> None:
        pauses = wait_exponential(FIRST_PAUSE, max=LONGEST_PAUSE)
        while not (self._mistake or self._is_closed):
            await AsyncRetrying(wait=pauses, retry=retry_if_not_result(bool))(self._stay_connected)

    async def _stay_connected(self) -> bool:
        """Follow one connection to its end. False if a pause is due before the next."""
        is_connected, began = False, time.monotonic()
        try:
            async with self._server.connected() as client:
                is_connected = True
                await self._follow(client)
        except Exception as error:  # without this task, the source would be silent for ever
            with self._changed:
                self.problem = self._server.explain(error, is_connected)
                self._queued.has_more = False
            if isinstance(error, PlantwatchError) and not self._tried.is_set():
                self._mistake.append(error)
                return True
            self._tried.set()
            if isinstance(error, PlantwatchError) and not is_connected:
                await asyncio.sleep(REFUSED_PAUSE)
        return self._is_closed or (is_connected and time.monotonic() - began > LONGEST_PAUSE)

    async def _follow(self, client: Client) -> None:
        """Deliver readings until the connection fails, or a tag that had vanished is back."""
        tags = await self._find_tags(client)
        subscription = Subscription(tags)
        await subscription.start(client, self._sampling, self._settings.queue)
        with self._changed:
            self.problem, self._queued.has_more = None, True
        self._tried.set()
        notice, looked_at = None, time.monotonic()
        while True:
            if notice:
                await self._deliver(self._changes.changes(notice))
            else:
                subscription.has_gap = False
                async for delivery in self._changes.catch_up(client, tags):
                    await self._deliver(delivery)
            if subscription.overflowed:
                self._warnings.append(
                    f"{self.name} dropped changes of {listed(sorted(subscription.overflowed))}, which came faster "
                    "than it could send them. Raise `queue` or `sampling`."
                )
                subscription.overflowed.clear()
            if len(tags) < len(self._tags) and time.monotonic() - looked_at > LOOK_AGAIN_SECONDS:
                looked_at = time.monotonic()
                if len(await find_again(client, self._tags)) > len(tags):
                    return
            notice = await subscription.next()

    async def _find_tags(self, client: Client) -> list[Tag]:
        if not self._tags:
            self._tags = await find_tags(client, self._settings.tags, self.name)
            return self._tags
        tags = await find_again(client, self._tags)
        if gone := sorted({tag.name for tag in self._tags} - {tag.name for tag in tags}):
            message = f"{self.name} no longer has {listed(gone)}. Check the server, or `tags`."
            if not tags:
                raise PlantwatchError(message)
            self._warnings.append(message)
            await self._deliver(self._changes.gone(gone))
        return tags

    async def _deliver(self, delivery: Delivery) -> None:
        with self._changed:
            queued = self._queued
            queued.readings += delivery.readings
            queued.missed += delivery.missed
            queued.has_more = delivery.has_more
            queued.alive_until = delivery.alive_until or queued.alive_until
            self._changed.notify()
        while len(self._queued.readings) > MAX_QUEUED_READINGS:
            await asyncio.sleep(0.02)

    def _issue_warnings(self) -> None:
        while self._warnings:
            warn(self._warnings.popleft())


def open_source(
    url: str, options: dict[str, Any], folder: Path, client_id: str, copy: str = ""
) -> OpcUaSource:
    """The source at `url`, not yet opened. `options` are the keys of `OpcUaSettings`. The rest is for MQTT."""
    return OpcUaSource(Address.parse(url, FORM), OpcUaSettings.parse(options), folder)


def list_tags(url: str, options: dict[str, Any], folder: Path, patterns: list[str]) -> list[ListedTag]:
    """What `plantwatch tags` shows: the numeric variables that match `patterns`, or all, whatever `tags` says."""
    settings = OpcUaSettings.parse(options)
    server = Server(Address.parse(url, FORM), settings, folder, warn)
    try:
        return asyncio.run(_list(server, patterns, settings.keep_uncertain))
    except Exception as error:  # asyncua has no common base for its errors
        raise PlantwatchError(server.explain(error)) from None


async def _list(server: Server, patterns: list[str], keep_uncertain: bool) -> list[ListedTag]:
    async with server.connected() as client:
        tags = await find_tags(client, patterns or None, str(server.address))
        namespaces, values = await client.get_namespace_array(), await read(client, tags)
    readings = (reading_of(tag.name, data, 0, keep_uncertain) for tag, data in zip(tags, values, strict=True))
    return [
        ListedTag(tag.name, reading.value if reading else None, tag.place, lasting_id(tag.node, namespaces))
        for tag, reading in zip(tags, readings, strict=True)
    ]
