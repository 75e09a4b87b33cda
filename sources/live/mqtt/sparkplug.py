"""Sparkplug B: follows the births, data and deaths of edge nodes. It never sends a command, not even Rebirth."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from plantwatch.models.core.errors import counted, warn
from plantwatch.models.core.files import read_json, write_json
from plantwatch.sources.live.base import Value
from plantwatch.sources.live.local_files import make_room_for
from plantwatch.sources.live.mqtt.plain import MAX_TIME, MalformedError, check_sensors
from plantwatch.sources.live.mqtt.session import Message
from plantwatch.sources.live.mqtt.sparkplug_payload import decode, is_reading, members, name_of, value_of
from plantwatch.sources.live.source_clock import SourceClock, time_text

PREFIX = "spBv1.0/"
KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")
NOT_SENSORS = ("bdSeq", "Node Control/", "Device Control/", "Properties/", "Node Info/", "Device Info/")
MAX_NODES, MAX_METRICS = 10_000, 100_000
MILLISECOND = 10**6


class Metric(NamedTuple):
    time: int
    origin: str
    """NODE, or NODE/DEVICE."""
    name: str
    value: Value


@dataclass
class _Node:
    aliases: dict[int, tuple[str, str]] = field(default_factory=dict)
    """The origin and the name that each alias stands for."""
    types: dict[tuple[str, str], int] = field(default_factory=dict)
    """The data type of each sensor, by origin and name."""
    birth_number: Value = None
    seq: int | None = None
    last_time: int = 0
    is_online: bool = False


class Sparkplug:
    """Names and aliases are kept in `file`, because a node tells them only when it connects."""

    def __init__(self, file: Path | None, clock: SourceClock, is_whole: bool, has_tags: bool) -> None:
        """`is_whole` says that all of a node's messages are subscribed to, so that its numbers have no gaps.

        `has_tags` says that only chosen metrics become sensors, so that a message may hold more than the limit.
        """
        self._file, self._clock, self._is_whole, self._has_tags = file, clock, is_whole, has_tags
        self._nodes = _load(file) if file and file.exists() else {}
        self._has_changed = False
        self.missed: list[str] = []
        self.skipped: list[str] = []

    @property
    def is_online(self) -> bool:
        return any(node.is_online for node in self._nodes.values())

    def read(self, message: Message) -> list[Metric]:
        levels = message.topic.split("/")
        if len(levels) not in (4, 5) or levels[2] not in KINDS:  # a command, or a host's STATE
            return []
        _, group, kind, *path = levels
        payload, key, origin = decode(message.payload), f"{group}/{path[0]}", "/".join(path)
        if key not in self._nodes and len(self._nodes) >= MAX_NODES:
            raise MalformedError(f"there are more than {MAX_NODES:,} nodes")
        time = _nanoseconds(payload.timestamp) or message.arrival
        if kind.endswith("BIRTH") and key in self._nodes:
            self._forget(self._nodes[key], origin, is_node=kind == "NBIRTH")
        if not self._has_tags:
            check_sensors(_count_sensors(payload))
        node = self._nodes.setdefault(key, _Node())
        if kind.endswith("BIRTH"):
            self._learn(node, origin, payload, is_node=kind == "NBIRTH")
        if message.is_retained:
            return []
        if kind == "NDEATH":
            return self._node_died(key, node, payload, message.arrival)
        self._check_order(key, node, payload, time, is_first=kind == "NBIRTH")
        node.is_online, node.last_time = True, max(node.last_time, time)
        if kind == "DDEATH":
            return [Metric(time, origin, name, None) for place, name in node.types if place == origin]
        metrics = self._metrics(key, node, origin, payload, time, is_birth=kind.endswith("BIRTH"))
        if metrics:
            self._clock.observe(max(metric.time for metric in metrics), message.arrival)
        return metrics

    def interrupt(self) -> None:
        """The connection was lost, so no node is known to be online."""
        for node in self._nodes.values():
            node.is_online = False

    def save(self) -> None:
        if not (self._has_changed and self._file):
            return
        self._has_changed = False
        content = {
            key: {
                "aliases": [[alias, *sensor] for alias, sensor in node.aliases.items()],
                "types": [[*sensor, datatype] for sensor, datatype in node.types.items()],
            }
            for key, node in self._nodes.items()
        }
        try:
            make_room_for(self._file)
            write_json(self._file, content)
        except OSError as error:
            warn(f"The Sparkplug aliases cannot be kept in {self._file}: {error.strerror}.")

    def _forget(self, node: _Node, origin: str, is_node: bool) -> None:
        """A birth ends all that was known of the node, or of the device. Old aliases would now name wrong sensors."""
        node.aliases = {a: known for a, known in node.aliases.items() if not is_node and known[0] != origin}
        node.types = {known: t for known, t in node.types.items() if not is_node and known[0] != origin}
        self._has_changed = True

    def _learn(self, node: _Node, origin: str, payload: Any, is_node: bool) -> None:
        if is_node:
            node.birth_number = _birth_number(payload)
        self._has_changed = True
        if len(payload.metrics) + sum(len(other.types) for other in self._nodes.values()) > MAX_METRICS:
            raise MalformedError(f"there are more than {MAX_METRICS:,} metrics")
        for metric in payload.metrics:
            if metric.HasField("alias"):
                node.aliases[metric.alias] = origin, name_of(metric)
            for name, member in members(name_of(metric), metric):
                if not name.startswith(NOT_SENSORS) and is_reading(member, member.datatype):
                    node.types[origin, name] = member.datatype

    def _metrics(
        self, key: str, node: _Node, origin: str, payload: Any, time: int, is_birth: bool
    ) -> list[Metric]:
        metrics, unknown = [], 0
        for metric in payload.metrics:
            known = node.aliases.get(metric.alias) if metric.HasField("alias") else None
            if not metric.name and (not known or known[0] != origin):
                unknown += 1
                continue
            own_time = _nanoseconds(metric.timestamp) or time
            for name, member in members(known[1] if known and not metric.name else name_of(metric), metric):
                datatype = member.datatype or node.types.get((origin, name), 0)
                if name.startswith(NOT_SENSORS) or not is_reading(member, datatype):
                    continue
                if (origin, name) not in node.types and len(node.types) < MAX_METRICS:
                    node.types[origin, name] = datatype
                # A birth gives the values of now, each with the time of its last change, which may be years ago.
                stamp = time if is_birth and payload.timestamp else _nanoseconds(member.timestamp) or own_time
                metrics.append(Metric(stamp, origin, name, value_of(member, datatype)))
        if unknown:
            self.skipped.append(
                f"The Sparkplug node {key} sends aliases, but its birth, which names them, has not been seen. "
                "Restart the node, or ask it for a rebirth from your SCADA system."
            )
        return metrics

    def _check_order(self, key: str, node: _Node, payload: Any, time: int, is_first: bool) -> None:
        if not (self._is_whole and payload.HasField("seq")):
            return
        lost = 0 if is_first or node.seq in (None, payload.seq) else (payload.seq - (node.seq or 0) - 1) % 256
        if lost:
            self.missed.append(
                f"At least {counted(lost, 'message')} of the Sparkplug node {key} did not arrive, "
                f"from {time_text(node.last_time)} to {time_text(time)}."
            )
        node.seq = payload.seq

    def _node_died(self, key: str, node: _Node, payload: Any, arrival: int) -> list[Metric]:
        number = _birth_number(payload)
        if None not in (number, node.birth_number) and number != node.birth_number:
            return []  # the will of an earlier connection
        node.is_online, node.seq = False, None
        # The will was written when the node connected, so its own time says nothing.
        time = max(self._clock.time_at(arrival) or 0, node.last_time) + 1
        if time == 1:  # nothing has been read yet
            return []
        self.missed.append(f"The Sparkplug node {key} went offline at {time_text(time)}.")
        return [Metric(time, origin, name, None) for origin, name in node.types]


def _count_sensors(payload: Any) -> int:
    """A message may hold many values of one sensor, each under its name or its alias."""
    found = {
        (name, 0 if metric.name else metric.alias)
        for metric in payload.metrics
        for name, _ in members(name_of(metric) if metric.name else "", metric)
    }
    return sum(not name.startswith(NOT_SENSORS) for name, _ in found)


def _nanoseconds(milliseconds: int) -> int:
    if milliseconds * MILLISECOND >= MAX_TIME:
        raise MalformedError("its time is not in milliseconds since 1970")
    return milliseconds * MILLISECOND


def _birth_number(payload: Any) -> Value:
    return next((m.long_value or m.int_value for m in payload.metrics if m.name == b"bdSeq"), None)


def _load(file: Path) -> dict[str, _Node]:
    try:
        return {
            key: _Node(
                {alias: (origin, name) for alias, origin, name in node["aliases"]},
                {(origin, name): datatype for origin, name, datatype in node["types"]},
            )
            for key, node in read_json(file).items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        warn(f"{file} cannot be read. Sparkplug aliases are unknown until each node's next birth.")
        return {}
