"""How far each destination has got through the log's events, and what is failing."""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.project.paths import Project
from plantwatch.serving.notify.destinations import Destination, configured_keys
from plantwatch.serving.notify.kinds import topic_of
from plantwatch.serving.notify.messages import clock_time
from plantwatch.store.database import Store

LASTING_SECONDS = 120  # a failure that is older than this is told to people
IN_USE_SECONDS = 3600  # after this, a destination that connections.yaml does not list is no longer reported
REFUSAL_SECONDS = 86400  # for how long a refusal is reported


@dataclass
class Progress:
    """One destination's state in the log. Times are this machine's, in seconds since 1970."""

    name: str
    topics: list[str]
    done: int
    """The number of the last event that needs no more work."""
    seen: float = 0.0
    """When this was last saved."""
    failing_since: float | None = None
    error: str = ""
    refused: int = 0
    """How many events the receiver has refused for good."""
    refused_at: float = 0.0
    refusal: str = ""
    recent: list[float] = field(default_factory=list)
    """When the last few messages went to people."""
    quiet_until: float = 0.0
    """In a flood, events are held for a summary until then."""


@dataclass(frozen=True)
class DestinationStatus:
    """One destination's state, for `status`, the console and the metrics. It holds no secret."""

    name: str
    waiting: int
    """Events that have not been delivered yet."""
    refused: int
    failing_since: float | None
    error: str
    """Why the last attempt failed, or ""."""
    problem: str
    """A lasting failure or a recent refusal in plain words, or ""."""


def register(store: Store, destination: Destination) -> Progress:
    """A destination's progress. One that is new starts after the last event in the log."""
    with store.writing() as database:
        row = database.execute("SELECT body FROM destinations WHERE key = ?", (destination.key,)).fetchone()
        (last,) = database.execute("SELECT coalesce(max(number), 0) FROM events").fetchone()
        known = json.loads(row["body"]) if row else {"done": last}
        current = {"name": destination.name, "topics": sorted(destination.topics), "seen": time.time()}
        database.execute(
            "REPLACE INTO destinations VALUES (?, ?, ?)",
            (destination.key, json.dumps(known | current), store.machine),
        )
    return Progress(**known | current)


def load_progress(store: Store, key: str) -> Progress | None:
    found = store.query("SELECT body FROM destinations WHERE key = ?", (key,))
    return Progress(**json.loads(found[0]["body"])) if found else None


def save_progress(store: Store, key: str, progress: Progress) -> None:
    progress.seen = time.time()
    with store.writing() as database:
        database.execute(
            "REPLACE INTO destinations VALUES (?, ?, ?)", (key, json.dumps(asdict(progress)), store.machine)
        )


def last_number(store: Store) -> int:
    """The number of the newest event, or 0."""
    found = store.query("SELECT max(number) FROM events")
    return (found[0][0] or 0) if found else 0


def count_waiting(store: Store, progress: Progress) -> int:
    counts = store.query("SELECT kind, count(*) FROM events WHERE number > ? GROUP BY kind", (progress.done,))
    return sum(count for kind, count in counts if topic_of(kind) in progress.topics)


def deliveries(store: Store, project: Project | None = None) -> list[DestinationStatus]:
    """The state of each destination that was used in the last hour, or that `project` lists."""
    now = time.time()
    found = {
        key: Progress(**json.loads(body)) for key, body in store.query("SELECT key, body FROM destinations")
    }
    unused = {key for key, progress in found.items() if now - progress.seen > IN_USE_SECONDS}
    if unused and project:
        with suppress(PlantwatchError):  # whoever uses connections.yaml reports its mistakes
            unused -= configured_keys(project)
    current = [progress for key, progress in found.items() if key not in unused]
    return sorted((_delivery(store, progress, now) for progress in current), key=lambda each: each.name)


def failure_in_words(progress: Progress, since: float) -> str:
    return f"Notifications to {progress.name} have failed since {clock_time(since)}. {progress.error}"


def _delivery(store: Store, progress: Progress, now: float) -> DestinationStatus:
    waiting, since, problem = count_waiting(store, progress), progress.failing_since, ""
    if since is not None and now - since >= LASTING_SECONDS:
        problem = f"{failure_in_words(progress, since)} Waiting: {counted(waiting, 'event')}."
    elif now - progress.refused_at < REFUSAL_SECONDS:
        problem = f"{progress.name} refused an event at {clock_time(progress.refused_at)}. {progress.refusal}"
    return DestinationStatus(progress.name, waiting, progress.refused, since, progress.error, problem)
