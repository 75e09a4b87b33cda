"""Turns MQTT messages into readings: tells the form of each, and names its sensors.

A time is ISO 8601, or seconds, milliseconds, microseconds or nanoseconds since 1970. A bare value has the time of
its arrival. A value of bad quality is missing, as are those of a Sparkplug node that has died. A retained message
is no new reading. A malformed or oversized message is counted and skipped, as is one with more sensors than a
project may have. Each message is read in its own form, so rows and single values may share a source.
"""

from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from paho.mqtt.client import topic_matches_sub

from plantwatch.sources.live.base import Delivery, Reading, Value
from plantwatch.sources.live.mqtt.plain import MalformedError, TimedValues, check_sensors, parse_plain
from plantwatch.sources.live.mqtt.session import Message
from plantwatch.sources.live.mqtt.settings import MqttSettings
from plantwatch.sources.live.mqtt.sparkplug import PREFIX, Sparkplug
from plantwatch.sources.live.source_clock import SourceClock

MAX_NAMES = 100_000  # so many names or topics are remembered
MAX_STRAYS = 3  # more bare values in a row than this are meant


class _Form(NamedTuple):
    """The fields of a `Delivery` that all its readings share."""

    on_change: bool
    is_zoned: bool = True
    is_wide: bool = False
    may_lapse: bool = False

    def fits(self, delivery: Delivery) -> bool:
        return not delivery.readings or self == tuple(getattr(delivery, name) for name in self._fields)

    def give_to(self, delivery: Delivery) -> None:
        if delivery.readings:
            delivery.on_change, delivery.is_zoned, delivery.is_wide, delivery.may_lapse = self


class Decoder:
    """Reads messages in the order of their arrival."""

    def __init__(self, topics: list[str], settings: MqttSettings, aliases: Path | None) -> None:
        self._topics, self._settings = topics, settings
        tags = settings.tags
        names = tags.items() if isinstance(tags, dict) else [(tag, tag) for tag in tags or []]
        self._wanted = {sent: name for name, sent in names}
        self._origins: dict[str, str] = {}  # where each name was first seen
        self._retained: dict[str, tuple[int, Value]] = {}
        self._row_topics: set[str] = set()
        self._bare_topics: set[str] = set()
        self._bare_in_a_row = 0
        self._has_numbers = self._has_local_times = False
        self._short_topic = lru_cache(MAX_NAMES)(self._without_prefix)
        self.clock = SourceClock()
        self.sparkplug = Sparkplug(aliases, self.clock, any(map(_takes_whole_nodes, topics)), bool(tags))
        self.untimed = 0
        """How many queued messages were left out because they have no time."""

    @property
    def unheard_tags(self) -> list[str]:
        return [tag for tag in self._wanted if tag not in self._origins]

    def read(self, message: Message, delivery: Delivery) -> bool:
        """Add the message to `delivery`. False if it has another form, and so needs a delivery of its own."""
        short_topic = self._short_topic(message.topic)
        # A kept session still holds the subscriptions of earlier settings. An empty message clears a retained one.
        if short_topic is None or not message.size:
            return True
        try:
            if message.size > self._settings.max_bytes:
                raise MalformedError(f"it is larger than `max_bytes`, {self._settings.max_bytes:,}")
            if message.topic.startswith(PREFIX):
                return self._read_sparkplug(message, delivery)
            return self._read_plain(message, short_topic, delivery)
        except MalformedError as error:
            delivery.skipped.append(f"A message on {message.topic[:200]!r} was skipped: {error}.")
            return True

    def _read_sparkplug(self, message: Message, delivery: Delivery) -> bool:
        form = _Form(on_change=self._settings.on_change is not False)
        if not form.fits(delivery):
            return False
        clashes: list[str] = []
        for time, origin, key, value in self.sparkplug.read(message):
            if name := self._name(origin, key, clashes):
                delivery.readings.append(Reading(time, name, value))
        form.give_to(delivery)
        delivery.skipped += clashes[:1]
        return True

    def _read_plain(self, message: Message, topic: str, delivery: Delivery) -> bool:
        records = parse_plain(message.payload, self._settings.time)
        if message.is_retained:
            self._keep_retained(records[-1], topic)
            return True
        if not self._wanted:
            check_sensors(len({key for record in records for key in record.values}))
        if len({record.is_zoned for record in records}) > 1:
            raise MalformedError("only some of its times have a zone")
        is_wide, is_zoned = any("" not in record.values for record in records), records[0].is_zoned
        may_lapse = self._settings.on_change is None and not is_wide
        form = _Form(self._settings.on_change or may_lapse, is_zoned, is_wide, may_lapse)
        if not form.fits(delivery):
            return False
        for record in records:
            if record.time is None and self._settings.time != "arrival":
                self._check_bare(record, topic)
        clashes: list[str] = []
        for record in records:
            if record.time is None and message.was_queued:
                self.untimed += 1
                continue
            time = message.arrival if record.time is None else record.time
            self.clock.observe(time, message.arrival)
            for key, value in record.values.items():
                if name := self._name(topic, key, clashes):
                    self._retained.pop(name, None)
                    delivery.readings.append(Reading(time, name, value))
            self._note_form(record, topic)
            if not is_wide:
                self._release_retained(time, delivery)
        form.give_to(delivery)
        delivery.skipped += clashes[:1]
        return True

    def _check_bare(self, record: TimedValues, topic: str) -> None:
        """A stray message must not pass for a reading of now: among old times, it would move the clock by years."""
        is_single = "" in record.values
        self._bare_in_a_row += is_single
        may_be_stray = topic not in self._bare_topics and self._bare_in_a_row <= MAX_STRAYS
        if not is_single or (may_be_stray and topic in self._row_topics):
            raise MalformedError(
                f"it has no '{self._settings.time or 'time'}'. Set `time` to the key that holds it, or to `arrival`"
            )
        is_now = self.clock.newest is None or (self.clock.is_real_time and not self._has_local_times)
        if may_be_stray and not is_now:
            raise MalformedError("it has no time, and the other messages do not go by this machine's clock")
        if not (isinstance(record.values[""], float) or self._has_numbers or topic in self._wanted):
            raise MalformedError("it is neither a JSON object nor a number")

    def _note_form(self, record: TimedValues, topic: str) -> None:
        """Remember what `_check_bare` needs to know of the messages so far."""
        self._has_local_times = not record.is_zoned
        self._has_numbers |= isinstance(record.values.get(""), float)
        if record.time is not None:
            self._bare_in_a_row = 0
        if "" not in record.values and len(self._row_topics) < MAX_NAMES:
            self._row_topics.add(topic)
        elif record.time is None and len(self._bare_topics) < MAX_NAMES:
            self._bare_topics.add(topic)

    def _keep_retained(self, record: TimedValues, topic: str) -> None:
        """A retained message is no new reading. But it is all that tells the value of a sensor at rest."""
        is_wanted = "" in record.values and self._settings.on_change is not False
        if is_wanted and len(self._retained) < MAX_NAMES and (name := self._name(topic, "", [])):
            self._retained[name] = record.time or 0, record.values[""]

    def _release_retained(self, now: int, delivery: Delivery) -> None:
        """Deliver the retained values, once a live message has shown that the plant is sending."""
        for name, (time, value) in self._retained.items():
            delivery.readings.append(Reading(max(time, now), name, value))
        self._retained.clear()

    def _name(self, origin: str, key: str, clashes: list[str]) -> str | None:
        """The sensor's name, or None if it is not to be read."""
        name = origin if not key else f"{origin}/{key}" if self._settings.name_by_topic else key
        if self._wanted and name not in self._wanted:
            return None
        if len(self._origins) >= MAX_NAMES and name not in self._origins:
            self._origins.clear()  # junk must not keep real sensors out
        if (first := self._origins.setdefault(name, origin)) == origin:
            return self._wanted.get(name, name)
        clashes.append(
            f"Both {first!r} and {origin!r} send {name!r}, so the second was skipped. Set `name_by_topic: true`."
        )
        return None

    def _without_prefix(self, topic: str) -> str | None:
        """The topic from the first wildcard on, or else its last level. None if it was not subscribed to."""
        if not any(topic_matches_sub(pattern, topic) for pattern in self._topics):
            return None
        fixed = [list(takewhile(lambda level: level not in ("#", "+"), t.split("/"))) for t in self._topics]
        shared = len(list(takewhile(lambda levels: len(set(levels)) == 1, zip(*fixed, strict=False))))
        levels = topic.split("/")
        return "/".join(levels[min(shared, len(levels) - 1) :]) or topic


def _takes_whole_nodes(topic: str) -> bool:
    """A node numbers its own and its devices' messages in one sequence."""
    levels = topic.split("/")
    return levels[-1] == "#" and len(levels) <= 5 and (len(levels) <= 3 or levels[2] == "+")
