"""The kinds of events, their topics, and each event in plain words: what is wrong, where and since when."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, get_args
from urllib.parse import quote

from plantwatch.models.core.errors import counted, listed
from plantwatch.store.events import BLIND, CLOSE, OPEN, SEEING, Event, LoggedEvent

UNSHELVED = "unshelved"
"""The time of a shelving is over, and the alarm still lasts. It has `alarm` (the id), `start` and `sensors`."""
RETRAINING_FAILED, CHAMPION_FAILING = "retraining-failed", "champion-failing"
PROMOTED, ROLLED_BACK, AWAITING_APPROVAL = "promoted", "rolled-back", "awaiting-approval"
"""These also have `version`."""
DELIVERY_FAILED = "delivery-failed"
TEST = "test"

TOPICS = {
    "alarms": (OPEN, CLOSE, UNSHELVED),
    "feeds": (BLIND, SEEING),
    "retraining": (RETRAINING_FAILED, CHAMPION_FAILING),
    "promotions": (PROMOTED, ROLLED_BACK, AWAITING_APPROVAL),
    "notices": (),  # every other kind
}


Severity = Literal["critical", "warning", "info"]  # the worst first

MAX_TITLE, MAX_TEXT, MAX_LINE, MAX_LINES = 150, 1500, 200, 10

_HEADLINES: dict[str, tuple[str, Severity]] = {
    OPEN: ("alarm", "critical"),
    CLOSE: ("alarm ended", "info"),
    UNSHELVED: ("shelving ended, still in alarm", "critical"),
    BLIND: ("not watched, feed lost", "warning"),
    SEEING: ("watched again, feed back", "info"),
    RETRAINING_FAILED: ("retraining failed", "warning"),
    CHAMPION_FAILING: ("the champion is failing", "warning"),
    PROMOTED: ("new champion", "info"),
    ROLLED_BACK: ("champion rolled back", "info"),
    AWAITING_APPROVAL: ("a promotion waits for approval", "warning"),
    DELIVERY_FAILED: ("notifications are not arriving", "warning"),
    TEST: ("test message", "info"),
}
_NOTICE: tuple[str, Severity] = ("notice", "warning")


@dataclass(frozen=True)
class Notification:
    title: str
    text: str
    severity: Severity
    link: str | None
    """The page in the console, if the console's address is known."""


def topic_of(kind: str) -> str:
    return next((topic for topic, kinds in TOPICS.items() if kind in kinds), "notices")


def message_of(logged: LoggedEvent, console: str | None) -> Notification:
    event = logged.event
    headline, severity = _HEADLINES.get(event["event"], _NOTICE)
    if _alarm_id(event) and event.get("sensors"):
        headline += f" ({listed(event['sensors'], 3)})"
    title = _one_line(f"{event['plant']}: {headline}", MAX_TITLE)
    text = _cut("\n".join(filter(None, _sentences(logged))), MAX_TEXT)
    return Notification(title, text, severity, _link(event, console))


def summary_of(events: Sequence[LoggedEvent], console: str | None) -> Notification:
    """One message for many events: how many there were of each kind, what still holds, and the newest."""
    plant = events[0].event["plant"]
    headlines = [_HEADLINES.get(each.event["event"], _NOTICE) for each in events]
    counts = ", ".join(f"{headline} ({count:,})" for (headline, _), count in Counter(headlines).items())
    endings = [each for each in events if each.event["event"] in (CLOSE, SEEING)]
    ended = {each.event["id"] for each in endings}
    starts = [each for each in events if each.event["event"] in (OPEN, BLIND, UNSHELVED)]
    lasting = [each for each in starts if each.event.get("alarm", each.event["id"]) not in ended]
    rare = [each for each in events if topic_of(each.event["event"]) not in ("alarms", "feeds")]
    lines = [f"{plant} had {counted(len(events), 'event')} since {clock_time(events[0].logged)}: {counts}."]
    for heading, chosen in (("Not yet ended", lasting), ("Ended", endings), ("Other events", rare)):
        if chosen:
            part = f" (the last {MAX_LINES} of {len(chosen):,})" if len(chosen) > MAX_LINES else ""
            lines += ["", f"{heading}{part}:"]
            lines += [_one_line("- " + " ".join(_sentences(each)), MAX_LINE) for each in chosen[-MAX_LINES:]]
    worst = min((severity for _, severity in headlines), key=get_args(Severity).index)
    title = _one_line(f"{plant}: summary of {counted(len(events), 'event')}", MAX_TITLE)
    return Notification(title, "\n".join(lines), worst, console and _plant_page(console, plant))


def clock_time(seconds: float) -> str:
    """A time of this machine, with its zone."""
    return f"{datetime.fromtimestamp(seconds).astimezone():%Y-%m-%d %H:%M %Z}"


def _sentences(logged: LoggedEvent) -> list[str]:
    event = logged.event
    kind, plant, said = event["event"], event["plant"], str(event.get("message") or "")
    start, end = (_plant_time(event.get(key), logged.logged) for key in ("start", "end"))
    sensors = f"Likely sensors: {listed(event['sensors'])}." if event.get("sensors") else ""
    if kind == OPEN:
        return [
            f"{plant} has been in alarm since {start}: its readings differ from normal operation.",
            sensors,
            f"When you have seen it, acknowledge it: plantwatch ack {event['id']}",
        ]
    if kind == CLOSE:
        return [f"The alarm at {plant} has ended. It lasted from {start} to {end}.", sensors, said]
    if kind == UNSHELVED:
        over = f"The shelving of alarm {event['alarm']} is over."
        return [f"{over} {plant} has been in alarm since {start}.", sensors]
    if kind == BLIND:
        return [f"{plant} has not been watched since {start}. A fault would raise no alarm.", said]
    if kind == SEEING:
        return [f"{plant} is watched again. It was not watched from {start} to {end}.", said]
    return [f"{plant}, {clock_time(logged.logged)}: {said or kind}"]


def _plant_time(time: Any, otherwise: float) -> str:
    """A time in ISO 8601 or a row's number, as people read it."""
    if time is None:
        return clock_time(otherwise)
    if str(time).isdigit():
        return f"row {time}"
    try:
        moment = datetime.fromisoformat(time)
    except (TypeError, ValueError):
        return str(time)
    return moment.strftime(f"%Y-%m-%d %H:%M{':%S' if moment.second else ''} %Z").strip()


def _alarm_id(event: Event) -> str | None:
    return event.get("alarm", event["id"]) if topic_of(event["event"]) == "alarms" else None


def _link(event: Event, console: str | None) -> str | None:
    if not console:
        return None
    if event["event"] == TEST:
        return console
    page = _plant_page(console, event["plant"])
    if alarm := _alarm_id(event):
        return f"{page}/alarms/{quote(alarm, safe='')}"
    return f"{page}/promotions" if topic_of(event["event"]) in ("promotions", "retraining") else page


def _plant_page(console: str, plant: str) -> str:
    return f"{console.rstrip('/')}/plants/{quote(plant, safe='')}"


def _one_line(text: str, length: int) -> str:
    return _cut(" ".join(text.split()), length)


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
