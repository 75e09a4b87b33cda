"""Receives the changes of a server's variables, and notices when some are lost."""

import asyncio
import time
from collections import deque
from typing import NamedTuple

from asyncua import Client, ua

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.live.opcua.connection import TIMEOUT_SECONDS, status_name
from plantwatch.sources.live.opcua.tags import Tag, batches

PUBLISH_MILLISECONDS, KEEP_ALIVE_COUNT, LIFETIME_COUNT = 100, 10, 1200
MAX_WAITING = 100_000  # changes; beyond this they are dropped, and read from the history instead

_OVERFLOW = 0x480  # in a status: the server's queue for this tag was full


class Notice(NamedTuple):
    """One answer of the server. Without changes, it says that there were none."""

    arrival: int
    changes: list[tuple[Tag, ua.DataValue]]


class Subscription:
    """asyncua's own subscription hides the server's keep-alives and sequence numbers, so this uses the services."""

    def __init__(self, tags: list[Tag]) -> None:
        self._tags = tags
        self._notices: deque[Notice] = deque()
        self._waiting, self._patience = 0, float(TIMEOUT_SECONDS)
        self._expected: int | None = None
        self._end: str | None = None
        self._news = asyncio.Event()
        self.has_gap = False
        """Whether changes have been lost. None is kept from then until this is cleared."""
        self.overflowed: set[str] = set()
        """The sensors of which the server has dropped changes."""

    async def start(self, client: Client, sampling_seconds: float, queue: int) -> None:
        asked = ua.CreateSubscriptionParameters()
        asked.RequestedPublishingInterval = PUBLISH_MILLISECONDS
        asked.RequestedMaxKeepAliveCount = KEEP_ALIVE_COUNT
        asked.RequestedLifetimeCount = LIFETIME_COUNT
        granted = await client.uaclient.create_subscription(asked, self._receive)
        self._patience += granted.RevisedPublishingInterval * granted.RevisedMaxKeepAliveCount / 1000
        for batch in batches(list(enumerate(self._tags))):
            items = [_item(tag, handle, sampling_seconds, queue) for handle, tag in batch]
            results = await client.uaclient.create_monitored_items(
                ua.CreateMonitoredItemsParameters(granted.SubscriptionId, ua.TimestampsToReturn.Both, items)
            )
            for (_, tag), result in zip(batch, results, strict=True):
                if not result.StatusCode.is_good():  # the request as a whole succeeds all the same
                    raise PlantwatchError(
                        f"The server refused to send the changes of '{tag.place}' "
                        f"({status_name(result.StatusCode.value)}). Check `tags`, and how many the server allows."
                    )

    async def next(self) -> Notice | None:
        """The oldest notice, or None if there is a gap before it. Raises if the server has fallen silent."""
        while not (self._notices or self.has_gap):
            if self._end:
                raise ConnectionError(self._end)
            self._news.clear()
            await asyncio.wait_for(self._news.wait(), self._patience)
        if not self._notices:
            return None
        self._waiting -= len(self._notices[0].changes) + 1
        return self._notices.popleft()

    def _receive(self, result: ua.PublishResult) -> None:
        message, changes = result.NotificationMessage, []
        self._news.set()
        for content in message.NotificationData or []:
            if isinstance(content, ua.StatusChangeNotification):
                self._end = f"its subscription ended with {status_name(content.Status.value)}"
                return
            if isinstance(content, ua.DataChangeNotification):
                changes += [
                    (self._tags[item.ClientHandle], item.Value) for item in content.MonitoredItems or []
                ]
        # A keep-alive bears the number of the next message. After 2³² - 1 comes 1.
        self.has_gap |= self._expected not in (None, message.SequenceNumber) or self._waiting > MAX_WAITING
        self._expected = (
            message.SequenceNumber % (2**32 - 1) + 1 if message.NotificationData else message.SequenceNumber
        )
        if self.has_gap:
            return
        self.overflowed |= {
            tag.name
            for tag, data in changes
            if data.StatusCode and data.StatusCode.value & _OVERFLOW == _OVERFLOW
        }
        self._notices.append(Notice(time.time_ns(), changes))
        self._waiting += len(changes) + 1


def _item(tag: Tag, handle: int, sampling_seconds: float, queue: int) -> ua.MonitoredItemCreateRequest:
    parameters = ua.MonitoringParameters(handle, sampling_seconds * 1000)
    parameters.QueueSize, parameters.DiscardOldest = queue, True
    value = ua.ReadValueId(tag.node, ua.AttributeIds.Value)
    return ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, parameters)
