"""The MQTT source. It subscribes, and publishes nothing.

A broker grants a mistyped or forbidden topic like any other, so there is a warning if nothing comes in the first
ten seconds. Each message is acknowledged only once it is stored.
"""

import time
import uuid
from collections import deque
from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from plantwatch.models.core.errors import PlantwatchError, counted, listed, warn
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.base import Delivery, ListedTag, Value
from plantwatch.sources.live.local_files import kept_file
from plantwatch.sources.live.mqtt.connection import Broker
from plantwatch.sources.live.mqtt.messages import Decoder
from plantwatch.sources.live.mqtt.session import Connected, Event, Message, Session
from plantwatch.sources.live.mqtt.settings import FORM, MqttSettings, topic_filters
from plantwatch.sources.live.source_clock import SECOND, time_text

BROKER_QUEUE = 1000  # mosquitto's default limit, beyond which it drops messages silently
SILENT_SECONDS = 10
UNHEARD_SECONDS = 60
IN_TRANSIT = 2 * SECOND  # how long a change may take from a Sparkplug node to here


class MqttSource:
    """Keeps the contract of `Source`. Without `persistent`, it leaves nothing in the broker or in `folder`."""

    def __init__(
        self,
        address: Address,
        settings: MqttSettings,
        folder: Path,
        client_id: str,
        persistent: bool = True,
        copy: str = "",
    ) -> None:
        self._topics = topic_filters(address, settings)
        self.name = f"{address.server}/{self._topics[0]}"
        self.problem: str | None = None
        self._broker = Broker(address, settings, folder)
        self._session = Session(self._broker, self._topics, client_id + copy, persistent, settings.max_bytes)
        aliases = kept_file(folder, f"{client_id}-sparkplug.json")
        self._decoder = Decoder(self._topics, settings, aliases if persistent else None)
        self._events: deque[Event] = deque()
        self._receipts: list[Any] = []
        self._since: str | None = None
        self._gap: str | None = None  # a period in which messages of QoS 0 would have been lost
        self._connected_at: float | None = None
        self._has_heard = self._has_warned = False

    def open(self, since: pd.Timestamp | None) -> None:
        address = self._broker.address
        if self._broker.password and address.scheme == "mqtt" and not address.is_loopback:
            warn(
                f"The password for {address.server} is sent unencrypted. Use mqtts:// if the broker has TLS."
            )
        self._since = None if since is None else f"{since:%Y-%m-%d %H:%M:%S %Z}".strip()
        self._session.start()
        self.problem = self._session.problem

    def poll(self, wait: float) -> Delivery:
        delivery, decoder = Delivery(), self._decoder
        deadline = time.monotonic() + wait
        while True:
            read_until = self._session.read_until
            if not self._events:
                self._events += self._session.take(max(deadline - time.monotonic(), 0))
            self._read_events(delivery)
            if delivery.readings or delivery.missed or delivery.skipped or time.monotonic() >= deadline:
                break
        self.problem = self._session.problem
        self._warn_of_silence()
        # Only Sparkplug tells when a publisher has gone. Otherwise a live broker says nothing of the plant.
        is_current = not (self.problem or self._events) and self._session.is_drained
        is_online = decoder.clock.is_real_time and decoder.sparkplug.is_online
        if is_current and is_online and read_until and delivery.is_zoned:
            delivery.alive_until = decoder.clock.time_at(read_until - IN_TRANSIT)
        return delivery

    def confirm(self) -> None:
        receipts, self._receipts = self._receipts, []
        self._session.acknowledge(receipts)

    def close(self) -> None:
        self._session.close()

    def _read_events(self, delivery: Delivery) -> None:
        while self._events:
            event = self._events[0]
            if isinstance(event, Connected):
                self._note_connection(event, delivery)
            elif isinstance(event, str):
                delivery.missed.append(event)
            elif self._decoder.read(event, delivery):
                self._note_message(event, delivery)
            else:
                break
            self._events.popleft()
        sparkplug = self._decoder.sparkplug
        sparkplug.save()
        delivery.missed += sparkplug.missed
        delivery.skipped += sparkplug.skipped
        sparkplug.missed, sparkplug.skipped = [], []

    def _note_message(self, message: Message, delivery: Delivery) -> None:
        if message.receipt:
            self._receipts.append(message.receipt)
        if message.is_retained:
            return
        self._has_heard = True
        if self._gap and not message.receipt:
            delivery.missed.append(f"Messages {self._gap} are lost: the broker queues none that have QoS 0.")
            self._gap = None

    def _note_connection(self, event: Connected, delivery: Delivery) -> None:
        self._connected_at = time.monotonic()
        self._decoder.sparkplug.interrupt()
        start, end = time_text(event.lost_at) if event.lost_at else self._since, time_text(event.time)
        period = f"from {start} to {end}" if start else f"before {end}"
        self._gap = period if start and event.has_session else None
        if start and not event.has_session:
            delivery.missed.append(f"Messages {period} are lost: the broker had no queue for this client.")
        elif event.backlog is None or event.backlog >= BROKER_QUEUE:
            delivery.missed.append(
                f"Some messages {period} may be lost: a broker drops those that do not fit in its queue. "
                "In mosquitto, raise max_queued_messages."
            )
        if self._decoder.untimed:
            delivery.missed.append(
                f"Left out {counted(self._decoder.untimed, 'queued message')} {period}, for lack of a time."
            )
            self._decoder.untimed = 0

    def _warn_of_silence(self) -> None:
        """A broker grants a mistyped or forbidden topic like any other, so silence is the only sign."""
        if self._has_warned or self.problem or self._connected_at is None:
            return
        waited = time.monotonic() - self._connected_at
        if not self._has_heard and waited > SILENT_SECONDS:
            self._has_warned = True
            warn(
                f"No message has come on {listed(map(repr, self._topics))} in {SILENT_SECONDS:g} s. If one is due, "
                f"check the topic, and that {self._broker.address.server} lets this user read it."
            )
        elif waited > UNHEARD_SECONDS:
            self._has_warned = True
            if unheard := self._decoder.unheard_tags:
                warn(f"No message on {self.name} has had {listed(map(repr, unheard))} so far. Check `tags`.")


def open_source(
    url: str, options: dict[str, Any], folder: Path, client_id: str, copy: str = ""
) -> MqttSource:
    """The source at `url`, not yet opened. `options` are the keys of `MqttSettings`.

    `client_id` is used unless they give one. To theirs, `copy` is appended, so that a restored copy of a project
    does not empty the original's queue.
    """
    settings = MqttSettings.parse(options)
    client_id, copy = (settings.client_id, copy) if settings.client_id else (client_id, "")
    return MqttSource(Address.parse(url, FORM), settings, folder, client_id, copy=copy)


def list_tags(
    url: str, options: dict[str, Any], folder: Path, patterns: list[str], seconds: float
) -> list[ListedTag]:
    """What `plantwatch tags` shows. It listens for `seconds`, whatever the setting `tags` says.

    A `watch` of the same source loses no message.
    """
    settings = MqttSettings.parse(options | {"tags": None})
    client_id = f"plantwatch-{uuid.uuid4().hex[:12]}"
    newest, skipped = dict[str, Value](), list[str]()
    source = MqttSource(Address.parse(url, FORM), settings, folder, client_id, persistent=False)
    with closing(source):
        source.open(None)
        deadline = time.monotonic() + seconds
        while not source.problem and (left := deadline - time.monotonic()) > 0:
            delivery = source.poll(left)
            source.confirm()
            newest.update((reading.sensor, reading.value) for reading in delivery.readings)
            skipped += delivery.skipped
        if source.problem:
            raise PlantwatchError(source.problem)
    if skipped:
        warn(f"{counted(len(skipped), 'message')} could not be read. The first: {skipped[0]}")
    globs = [pattern.replace("[", "[[]").replace("?", "[?]") for pattern in patterns or ["*"]]
    tags = [
        ListedTag(name, newest[name]) for name in sorted(newest) if any(fnmatchcase(name, g) for g in globs)
    ]
    if not tags:
        raise PlantwatchError(
            f"No {'such ' if newest else ''}reading came on {source.name} in {seconds:g} s. Check the topic, and "
            "that this user may read it, or raise --seconds."
        )
    return tags
