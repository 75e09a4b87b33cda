"""Sends to programs by HTTP: a webhook gets each event as JSON, and Prometheus's Alertmanager gets alerts.

An alert is known by its labels, so these hold only what never changes. Its times are this machine's: the plant's
may have no zone, lie in the future or be numbers of rows, and so appear only in the text.

The labels are `alertname`, `plant`, `id` and `severity`. Alertmanager gets what still lasts again every 30 s. An
alert fires for at least a minute, so that it outlasts `group_wait`, and an event without an end for 15 minutes. If
plantwatch stops, its alerts resolve by themselves.
"""

import json
import re
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from typing import Any

import httpx

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.serving.notify.channels.base import Blame, DeliveryError, Parcel, Sender
from plantwatch.serving.notify.channels.privacy import public_name, scrubbed, urls_unlogged
from plantwatch.serving.notify.messages import UNSHELVED, message_of, topic_of
from plantwatch.store.alarms import select_alarms
from plantwatch.store.database import Store
from plantwatch.store.events import BLIND, CLOSE, OPEN, SEEING, LoggedEvent
from plantwatch.store.watchers import plant_state

TIMEOUT_SECONDS = 10
MAX_RETRY_AFTER = 600
ALERTS_PATH = "/api/v2/alerts"
MIN_FIRING_SECONDS = 60  # no one is told of an alert that ends within group_wait, by default 30 s
NOTICE_SECONDS = 900  # for how long an event that has no end fires

_BUSY = {408, 425, 429, 502, 503, 504}
_BAD_EVENT = {400, 409, 413, 415, 422}
_CURES = {
    **dict.fromkeys((401, 403), " Check the password or token."),
    **dict.fromkeys((404, 405, 410), " Check the path in the URL."),
    **dict.fromkeys((301, 302, 303, 307, 308), " Give the URL to which it redirects."),
}
_LASTING = {"alarms": ("PlantwatchAlarm", "critical"), "feeds": ("PlantwatchFeedLost", "warning")}


class Webhook(Sender):
    """Gets each event as `watch` prints it, one in each request."""

    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        try:
            self._url = httpx.URL(url)
            is_valid = re.fullmatch(r"[\w.:-]+", self._url.host) and 0 < (self._url.port or 80) < 65536
        except (httpx.InvalidURL, ValueError):
            is_valid = False
        if not is_valid:
            raise PlantwatchError(
                "its host or port is not valid. In a password, write @ as %40 and / as %2F."
            )
        for name, value in headers.items():
            if not re.fullmatch(r"[A-Za-z0-9_-]+", name) or not re.fullmatch(r"[!-~]([ -~]*[!-~])?", value):
                raise PlantwatchError("a header's name or value has a character that HTTP does not allow.")
        self.name, self._text = public_name(url), url
        self._headers = {"Content-Type": "application/json", "User-Agent": "plantwatch", **headers}

    def send(self, parcel: Parcel) -> None:
        for logged in parcel.events:
            self.post(logged.event)

    def post(self, body: Any) -> None:
        """Raises `DeliveryError` unless the answer is a success. The answer's body is not read."""
        uses_proxy = self._url.host not in ("localhost", "127.0.0.1", "::1")
        try:
            with (
                urls_unlogged(),
                httpx.Client(verify=_certificates(), timeout=TIMEOUT_SECONDS, trust_env=uses_proxy) as client,
                client.stream("POST", self._url, content=json.dumps(body), headers=self._headers) as answer,
            ):
                status, retry_after = answer.status_code, answer.headers.get("Retry-After", "")
        except httpx.TimeoutException:
            raise DeliveryError(f"It did not answer within {TIMEOUT_SECONDS} s.") from None
        except httpx.HTTPError as error:
            cause = scrubbed(str(error), self._text).rstrip(".") or type(error).__name__
            raise DeliveryError(f"The connection failed: {cause}.") from None
        if not httpx.codes.is_success(status):
            blame: Blame = "receiver" if status in _BUSY else "event" if status in _BAD_EVENT else "unknown"
            said = f"It answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
            wait = min(float(retry_after), MAX_RETRY_AFTER) if retry_after.isdecimal() else 0.0
            raise DeliveryError(f"{said}.{_CURES.get(status, '')}", blame, wait)


@cache
def _certificates() -> ssl.SSLContext:
    """Those that this machine trusts, which may include the plant's own authority. Loading them is slow."""
    return ssl.create_default_context()


class Alertmanager(Sender):
    refresh_seconds = 30.0  # it resolves an alert that is not posted again, and forgets all when it restarts

    def __init__(self, url: str, headers: Mapping[str, str], topics: frozenset[str]) -> None:
        scheme, _, rest = url.partition("://")
        place, mark, query = rest.partition("?")
        place = place.rstrip("/").removesuffix(ALERTS_PATH)
        protocol = "https" if scheme.lower().endswith("s") else "http"
        self.name, self._topics = public_name(url), topics
        self._endpoint = Webhook(f"{protocol}://{place}{ALERTS_PATH}{mark}{query}", headers)
        self._firing_since: dict[str, float] = {}
        """When each lasting alert first arrived there."""

    def send(self, parcel: Parcel) -> None:
        for logged in parcel.events:
            now, kind, id = time.time(), logged.event["event"], _id_of(logged)
            is_shelved = _is_shelved(parcel.store, id)
            if kind in (CLOSE, SEEING):
                end = now if is_shelved else max(now, self._firing_since.get(id, now) + MIN_FIRING_SECONDS)
                self._endpoint.post([_alert(logged, parcel.console, end)])
                self._firing_since.pop(id, None)
            elif kind not in (OPEN, BLIND, UNSHELVED):
                self._endpoint.post([_alert(logged, parcel.console, now + NOTICE_SECONDS)])
            elif not is_shelved:
                self._fire([logged], parcel.console)

    def refresh(self, store: Store, console: str | None) -> None:
        state = plant_state(store)
        lasting = [
            LoggedEvent(0, alarm.opened, alarm.as_json() | {"event": OPEN, "plant": store.plant})
            for alarm in state.alarms
            if alarm.state != "shelved"
        ]
        lasting += [LoggedEvent(0, time.time(), each.outage) for each in state.watchers if each.outage]
        if chosen := [each for each in lasting if topic_of(each.event["event"]) in self._topics]:
            self._fire(chosen, console)

    def _fire(self, events: list[LoggedEvent], console: str | None) -> None:
        self._endpoint.post([_alert(logged, console, None) for logged in events])
        for logged in events:
            self._firing_since.setdefault(_id_of(logged), time.time())


def _id_of(logged: LoggedEvent) -> str:
    return str(logged.event["alarm" if logged.event["event"] == UNSHELVED else "id"])


def _is_shelved(store: Store | None, id: str) -> bool:
    with suppress(OSError):  # an alarm must go out even if the store cannot be read
        return bool(store and select_alarms(store, "WHERE id = ? AND shelved_until > ?", (id, time.time())))
    return False


def _alert(logged: LoggedEvent, console: str | None, end: float | None) -> dict[str, Any]:
    event, message = logged.event, message_of(logged, console)
    own_name = "Plantwatch" + event["event"].title().replace("-", "")
    name, severity = _LASTING.get(topic_of(event["event"]), (own_name, message.severity))
    keys = ("start", "end", "peak_score", "version")
    details = {key: str(event[key]) for key in keys if event.get(key) is not None}
    if event.get("sensors"):
        details["sensors"] = ", ".join(event["sensors"])
    alert = {
        "labels": {"alertname": name, "plant": event["plant"], "id": _id_of(logged), "severity": severity},
        "annotations": {"summary": message.title, "description": message.text, **details},
        "startsAt": _with_zone(min(logged.logged, end or time.time())),
        "endsAt": end and _with_zone(end),
        "generatorURL": message.link,
    }
    return {key: value for key, value in alert.items() if value}


def _with_zone(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
