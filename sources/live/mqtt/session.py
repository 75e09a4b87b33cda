"""The thread that keeps a subscription alive, queues its messages, and acknowledges them when told to."""

import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTProtocolVersion

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.retries import keep_running
from plantwatch.models.core.secrets import hide
from plantwatch.sources.live.mqtt.connection import Broker, hang_up, run_until
from plantwatch.sources.live.source_clock import time_text

MAX_QUEUED_BYTES = 32 * 2**20  # beyond this nothing more is read, and messages wait in the broker
MAX_TAKEN_BYTES = 2 * 2**20
MESSAGE_OVERHEAD = 300  # bytes of memory beside the topic and the payload
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 5  # seconds before connecting again
SHORT_SECONDS, MAX_SHORT = 8, 3  # so many short connections in a row suggest two clients with one id
BURST = 200  # packets read before the reader is woken


class Message(NamedTuple):
    topic: str
    payload: bytes
    """Empty if the message is oversized."""
    size: int
    arrival: int
    is_retained: bool = False
    was_queued: bool = False
    """It waited in the broker, so its arrival says nothing of its time."""
    receipt: tuple[Client, int] | None = None
    """The connection and the packet id with which to acknowledge it. A message of QoS 0 has none."""


class Connected(NamedTuple):
    """The subscription has begun, or begun again."""

    time: int
    lost_at: int | None
    has_session: bool
    backlog: int | None
    """How many messages the broker had queued. None if more than it sends at once, so that they cannot be counted."""


Event = Message | Connected | str
"""A text tells of messages that may have been missed."""


class Session:
    """Only the session's own thread touches the client: paho's methods are not safe with TLS from two threads."""

    def __init__(self, broker: Broker, topics: list[str], client_id: str, persistent: bool, max_bytes: int):
        self._broker, self._topics, self._client_id = broker, topics, client_id
        self._persistent, self._max_bytes = persistent, max_bytes
        self.problem: str | None = "It is not connected yet."
        self.read_until: int | None = None
        """When everything that had come was last in the queue."""
        self._events: deque[Event] = deque()
        self._queued_bytes = self._backlog = self._short = 0
        self._changed = threading.Condition()
        self._receipts: deque[tuple[Client, int]] = deque()
        self._client: Client | None = None
        self._is_subscribed = False
        self._lost_at: int | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def start(self) -> None:
        """Try once to connect, and raise for a wrong setting. From then on the thread keeps trying."""
        with suppress(OSError):
            self._subscribe()
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        self._thread.start()

    def take(self, wait: float) -> list[Event]:
        """The oldest events, waiting up to `wait` seconds for the first."""
        taken: list[Event] = []
        size = 0
        with self._changed:
            self._changed.wait_for(lambda: self._events, wait)
            while self._events and size < MAX_TAKEN_BYTES:
                taken.append(self._events.popleft())
                size += _memory_of(taken[-1])
            self._queued_bytes -= size
        return taken

    @property
    def is_drained(self) -> bool:
        return not self._events

    def acknowledge(self, receipts: list[tuple[Client, int]]) -> None:
        if receipts:
            self._receipts.extend(receipts)
            self._wake()

    def close(self) -> None:
        """Any thread may call it, also while `start` is connecting. It waits only for the last acknowledgements."""
        self._closing.set()
        if self._thread.is_alive() and self._is_subscribed:
            self._wake()
            self._thread.join(5)

    def _wake(self) -> None:
        with suppress(OSError):  # it is awake already, or has ended
            self._waker.send(b".")

    def _run(self) -> None:
        with self._woken, self._waker:
            if self._client:  # the connection that `start` made must end properly, even if closed by now
                self._stay_connected()
            keep_running(self._stay_connected, self._closing, FIRST_PAUSE, LONGEST_PAUSE)

    def _stay_connected(self) -> None:
        began = time.monotonic()
        try:
            self._serve(self._client or self._subscribe())
            self._short = self._short + 1 if time.monotonic() - began < SHORT_SECONDS else 0
            self.problem = self._why_lost()
        except (OSError, PlantwatchError):  # `_subscribe` has set the problem
            self._short = 0
        except Exception as error:  # without this thread, the source would be silent for ever
            self.problem = hide(f"The connection failed: {error!r}.")
        self._drop()

    def _why_lost(self) -> str:
        lost = f"The connection to {self._broker.address.server} was lost."
        if self._short < MAX_SHORT:
            return lost
        return (
            f"{lost} That keeps happening, as when another program uses the client id '{self._client_id}'. "
            "Stop that program, or set another `client_id`."
        )

    def _drop(self) -> None:
        if self._client:
            hang_up(self._client)
        if self._is_subscribed:
            self._lost_at = self.read_until
        self._client, self._is_subscribed = None, False

    def _subscribe(self) -> Client:
        server, answers = self._broker.address.server, list[Any]()
        self._backlog = 0
        try:
            client, has_session = self._broker.connect(self._client_id, self._persistent, self._receive)
            self._client = client
            client.on_subscribe = lambda _client, _data, _id, reasons, _properties: answers.extend(reasons)
            client.subscribe([(topic, 1) for topic in self._topics])
            while not answers:  # the broker's backlog comes first
                backlog = self._backlog
                run_until(client, answers)
                if not answers and backlog == self._backlog:
                    raise ConnectionError("it did not answer the subscription")
            for topic, reason in zip(self._topics, answers, strict=False):
                if reason.is_failure:
                    raise PlantwatchError(
                        f"{server} refused the topic '{topic}': {reason}. Check the topic, and the user's rights."
                    )
        except (OSError, PlantwatchError) as error:
            self._drop()
            cause = getattr(error, "strerror", None) or error
            self.problem = (
                f"{server} cannot be reached: {cause}." if isinstance(error, OSError) else str(error)
            )
            raise
        is_counted = client.protocol == MQTTProtocolVersion.MQTTv5 or self._backlog < 20
        self.read_until = time.time_ns()
        self._put(
            Connected(self.read_until, self._lost_at, has_session, self._backlog if is_counted else None)
        )
        self._is_subscribed, self.problem = True, None
        return client

    def _serve(self, client: Client) -> None:
        """Read and acknowledge until the connection ends, or the session is closed."""
        paused_at = None
        while connection := client.socket():
            is_closing = self._closing.is_set()
            while self._receipts:
                receiver, packet_id = self._receipts.popleft()
                if receiver is client:  # what came by an earlier connection is sent again
                    client.ack(packet_id, 1)
            if is_closing:
                return
            with self._changed:
                self._changed.notify()
            now = time.time_ns()
            if self._is_full:
                paused_at = paused_at or now
                self._closing.wait(0.05)
                continue
            if paused_at:
                self._put(
                    f"From {time_text(paused_at)} to {time_text(now)}, messages came faster than they were handled. "
                    "The broker may have dropped some."
                )
                paused_at = None
            if not _has_data(connection):
                self.read_until = now
                writing = [connection] if client.want_write() else []
                if self._woken in select.select([connection, self._woken], writing, [], 0.25)[0]:
                    self._woken.recv(4096)
            for _ in range(BURST):
                if self._is_full or not _has_data(connection):
                    break
                if client.loop_read() or not client.socket():
                    return
            if (client.want_write() and client.loop_write()) or client.loop_misc():
                return

    @property
    def _is_full(self) -> bool:
        return self._queued_bytes > MAX_QUEUED_BYTES

    def _receive(self, message: MQTTMessage) -> None:
        if not self._is_subscribed:
            self._backlog += 1
            while self._is_full and self._thread.is_alive() and not self._closing.wait(0.05):
                pass
            if self._is_full:  # `start` is still running, and nobody reads the queue yet
                raise ConnectionError("its backlog is being read")
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        size = len(message.payload)
        payload = bytes(message.payload) if size <= self._max_bytes else b""
        was_queued = bool(message.dup) or not self._is_subscribed
        receipt = (self._client, message.mid) if message.qos and self._client else None
        self._put(Message(topic, payload, size, time.time_ns(), bool(message.retain), was_queued, receipt))

    def _put(self, event: Event) -> None:
        with self._changed:
            self._events.append(event)
            self._queued_bytes += _memory_of(event)


def _memory_of(event: Event) -> int:
    return MESSAGE_OVERHEAD + (len(event.topic) + len(event.payload) if isinstance(event, Message) else 0)


def _has_data(connection: Any) -> bool:
    """TLS may hold bytes that it has already taken from the socket."""
    is_pending = hasattr(connection, "pending") and connection.pending()
    return bool(is_pending or select.select([connection], [], [], 0)[0])
