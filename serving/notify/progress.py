"""How far each destination has got through the store's events, and what is failing.

People get one summary for more than four events at once. After eight messages in ten minutes, they get a summary
every five minutes until the flood ends.
"""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace

from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.project.paths import Project
from plantwatch.serving.notify.destinations import Destination, configured_keys
from plantwatch.serving.notify.messages import clock_time, topic_of
from plantwatch.store.database import Store
from plantwatch.store.events import LoggedEvent

LASTING_SECONDS = 120  # a failure that is older than this is told to people
IN_USE_SECONDS = 3600  # after this, a destination that connections.yaml does not list is no longer reported
REFUSAL_SECONDS = 86400  # for how long a refusal is reported
HAND_OVER_SECONDS = 86400  # events that came this long after its last use were not meant for a destination

MAX_AT_ONCE = 4  # more events than this, waiting together, become a summary
MAX_MESSAGES, WINDOW_SECONDS = 8, 600  # this many messages in this time are a flood
QUIET_SECONDS = 300  # in a flood, the time between summaries
PAUSE_SECONDS, MAX_GATHER_SECONDS = 1.0, 5.0  # a burst is gathered until it pauses, but no longer than this

FOOTER = f"There are many events. Those of the next {QUIET_SECONDS // 60} minutes will come as one summary."


@dataclass
class Progress:
    """One destination's state in the store. Times are this machine's, in seconds since 1970."""

    name: str
    topics: list[str]
    done: int
    """The number of the last event that needs no more work."""
    seen: float = 0.0
    """When this was last saved."""
    failing_since: float | None = None
    error: str = ""
    """Why the last attempt failed."""
    refused: int = 0
    """How many events the receiver has refused for good."""
    refused_at: float = 0.0
    refusal: str = ""
    recent: list[float] = field(default_factory=list)
    """When the last few messages went to people."""
    quiet_until: float = 0.0
    """In a flood, events are held for a summary until then."""
    is_listed: bool = False
    """Whether it came from connections.yaml."""
    is_replaced: bool = False
    """Whether another destination has taken over its waiting events."""

    def seconds_to_hold(self, waiting: Sequence[LoggedEvent], now: float) -> float:
        """How long to wait for more events before any is sent."""
        gathered = min(waiting[-1].logged + PAUSE_SECONDS, waiting[0].logged + MAX_GATHER_SECONDS) - now
        quiet = self.quiet_until - now
        # A longer time than the limit means that the clock was set back.
        gathered = gathered if gathered <= PAUSE_SECONDS else 0.0
        return max(0.0, gathered, quiet if quiet <= QUIET_SECONDS else 0.0)

    def next_message(self, waiting: Sequence[LoggedEvent]) -> Sequence[LoggedEvent]:
        """The events that go into the next message: the first, or all."""
        return waiting if len(waiting) > MAX_AT_ONCE or self._were_held(waiting) else waiting[:1]

    def is_flood(self, events: Sequence[LoggedEvent], now: float) -> bool:
        """Whether a quiet time follows the message with these events."""
        if self._were_held(events):
            return len(events) > 1
        return sum(0 <= now - sent < WINDOW_SECONDS for sent in self.recent) + 1 >= MAX_MESSAGES

    def record_message(self, events: Sequence[LoggedEvent], now: float) -> None:
        self.quiet_until = now + QUIET_SECONDS if self.is_flood(events, now) else 0.0
        self.recent = [*self.recent, now][-MAX_MESSAGES:]

    def _were_held(self, waiting: Sequence[LoggedEvent]) -> bool:
        return waiting[0].logged < self.quiet_until


@dataclass(kw_only=True)
class DestinationStatus(Progress):
    """One destination's state, for `status`, the console and the metrics. It holds no secret."""

    waiting: int
    """Events that have not been delivered yet."""
    problem: str
    """A lasting failure or a recent refusal in plain words, or ""."""


def register(store: Store, destinations: Sequence[Destination]) -> None:
    """Record that these are in use. A new one starts after the last event, unless it takes another's place.

    That is so if one has just left connections.yaml, or was failing and is no longer given: its address was
    corrected, and the new one gets what was waiting.
    """
    with store.transaction() as store:
        known, last = load_progress(store), last_number(store)
        newest = store.value("SELECT logged FROM events WHERE number = ?", (last,)) or 0
        in_use = {key for each in destinations for key in (each.key, *each.listed)}
        gone = {
            key: each
            for key, each in known.items()
            if key not in in_use and (each.is_listed or each.failing_since) and not each.is_replaced
            if newest - each.seen < HAND_OVER_SECONDS
        }
        for each in destinations:
            if (progress := known.get(each.key)) is None:
                earlier = [key for key in gone if gone[key].name == each.name] or list(gone)
                progress = Progress(each.name, [], min((gone[key].done for key in earlier), default=last))
                for key in earlier:
                    save_progress(store, key, replace(gone[key], is_replaced=True))
            progress.name, progress.topics = each.name, sorted(each.topics)
            progress.is_listed, progress.is_replaced = each.key in each.listed, False
            save_progress(store, each.key, progress)


def load_progress(store: Store) -> dict[str, Progress]:
    """That of every destination that was ever used, by its key."""
    found = store.query("SELECT key, body FROM destinations WHERE machine = ?", (store.machine,))
    return {key: Progress(**json.loads(body)) for key, body in found}


def save_progress(store: Store, key: str, progress: Progress) -> None:
    progress.seen = time.time()
    with store.writing() as database:
        values = (key, json.dumps(asdict(progress)), store.machine)
        database.execute("REPLACE INTO destinations VALUES (?, ?, ?)", values)


def last_number(store: Store) -> int:
    """The number of the newest event, or 0."""
    return store.value("SELECT max(number) FROM events") or 0


def count_waiting(store: Store, progress: Progress) -> int:
    counts = store.query(
        "SELECT kind, count(*) FROM events WHERE machine = ? AND number > ? GROUP BY kind",
        (store.machine, progress.done),
    )
    return sum(count for kind, count in counts if topic_of(kind) in progress.topics)


def deliveries(store: Store, project: Project | None = None) -> list[DestinationStatus]:
    """The state of each destination that was used in the last hour, or that `project` lists."""
    now = time.time()
    found = {key: progress for key, progress in load_progress(store).items() if not progress.is_replaced}
    unused = {key for key, progress in found.items() if now - progress.seen > IN_USE_SECONDS}
    if unused and project:
        with suppress(PlantwatchError):  # whoever uses connections.yaml reports its mistakes
            unused -= configured_keys(project)
    current = [progress for key, progress in found.items() if key not in unused]
    return sorted((_delivery(store, progress, now) for progress in current), key=lambda each: each.name)


def failure_in_words(progress: Progress, since: float, waiting: int) -> str:
    failure = f"Notifications to {progress.name} have failed since {clock_time(since)}. {progress.error}"
    return f"{failure} Waiting: {counted(waiting, 'event')}."


def _delivery(store: Store, progress: Progress, now: float) -> DestinationStatus:
    waiting, since, problem = count_waiting(store, progress), progress.failing_since, ""
    if since is not None and now - since >= LASTING_SECONDS:
        problem = failure_in_words(progress, since, waiting)
    elif now - progress.refused_at < REFUSAL_SECONDS:
        problem = f"{progress.name} refused an event at {clock_time(progress.refused_at)}. {progress.refusal}"
    return DestinationStatus(**vars(progress), waiting=waiting, problem=problem)
