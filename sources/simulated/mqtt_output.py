"""Publishes a simulated plant to an MQTT broker. The topic chooses the form, so one address serves `watch` too."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from tenacity import Retrying, retry_if_exception_type

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.mqtt.connection import KEEPALIVE_SECONDS, Broker, hang_up, run_until
from plantwatch.sources.live.mqtt.settings import MqttSettings, topic_filters
from plantwatch.sources.live.mqtt.sparkplug import MILLISECOND, PREFIX
from plantwatch.sources.live.mqtt.sparkplug_payload import Payload
from plantwatch.sources.simulated.paced import Row

NODE = "water-plant"
INT64, DOUBLE = 4, 10  # Sparkplug's data types
RETRY_SECONDS = 1

Messages = list[tuple[str, bytes]]


class _Publisher:
    def __init__(self, address: Address) -> None:
        (self._topic,) = topic_filters(address, MqttSettings())
        levels = self._topic.split("/")
        is_sparkplug = self._topic.startswith(PREFIX)
        if {"#", "+"} & set(levels[:-1]) or (is_sparkplug and levels[2:] != ["#"]):
            raise PlantwatchError(
                f"The plant cannot be published on '{self._topic}'. Give a topic such as plant/readings for JSON "
                f"objects, plant/# for a topic per sensor, or {PREFIX}GROUP/# for Sparkplug B."
            )
        self._form = (
            self._sparkplug if is_sparkplug else self._by_sensor if levels[-1] in ("#", "+") else self._whole
        )
        self._broker = Broker(address, MqttSettings(), Path())
        self._client: Client | None = None
        self._number, self._used_at = 0, 0.0

    def connect(self) -> Client:
        self.close()
        self._client, _ = self._broker.connect(f"plantwatch-simulate-{os.getpid()}", persistent=False)
        self._number, self._used_at = 0, time.monotonic()
        return self._client

    def send(self, row: Row) -> None:
        """Returns when the broker has the row. After a slow row's wait, the broker has hung up."""
        is_fresh = time.monotonic() - self._used_at < KEEPALIVE_SECONDS
        client = self._client if self._client and is_fresh else self.connect()
        messages, answers = self._form(row), list[Any]()
        client.on_publish = lambda _client, _data, _id, reason, _properties: answers.append(reason)
        for topic, payload in messages:
            client.publish(topic, payload, qos=1)
        for _ in messages:
            run_until(client, answers)
            if not answers:
                raise ConnectionError("it does not answer")
            if (reason := answers.pop()).is_failure:
                raise PlantwatchError(
                    f"{self._broker.address.server} refused the topic '{self._topic}': {reason}."
                )
        self._used_at = time.monotonic()

    def close(self) -> None:
        if self._client:
            hang_up(self._client)
        self._client = None

    def _whole(self, row: Row) -> Messages:
        return [(self._topic, json.dumps({"time": row.time.isoformat(), **row.values}).encode())]

    def _by_sensor(self, row: Row) -> Messages:
        return [
            (self._topic[:-1] + sensor, json.dumps({"time": row.time.isoformat(), "value": value}).encode())
            for sensor, value in row.values.items()
        ]

    def _sparkplug(self, row: Row) -> Messages:
        """Every message has the names, since plantwatch asks for no rebirth when it joins late."""
        stamp, is_birth = row.time.value // MILLISECOND, self._number == 0
        payload = Payload(timestamp=stamp, seq=self._number % 256)
        if is_birth:
            payload.metrics.add(name=b"bdSeq", timestamp=stamp, datatype=INT64, long_value=0)
        for sensor, value in row.values.items():
            payload.metrics.add(name=sensor.encode(), timestamp=stamp, datatype=DOUBLE, double_value=value)
        self._number += 1
        return [
            (f"{self._topic[:-1]}{'NBIRTH' if is_birth else 'NDATA'}/{NODE}", payload.SerializeToString())
        ]


@contextmanager
def mqtt_output(address: Address, pause: Callable[[float], object]) -> Iterator[Callable[[Row], None]]:
    """Connect. Yields the function that sends a row, which waits for a lost broker until `pause` returns true."""
    publisher = _Publisher(address)
    try:
        publisher.connect()
    except OSError as error:
        cause = error.strerror or error
        raise PlantwatchError(
            f"{address.server} cannot be reached: {cause}. Start a broker, such as mosquitto."
        ) from None

    def is_stopped(_attempt: object) -> bool:
        publisher.close()
        warn(f"The connection to {address.server} was lost. The plant waits for it.")
        return bool(pause(RETRY_SECONDS))

    retrying = Retrying(
        retry=retry_if_exception_type(OSError), stop=is_stopped, retry_error_callback=lambda _attempt: None
    )
    try:
        yield retrying.wraps(publisher.send)
    finally:
        publisher.close()
