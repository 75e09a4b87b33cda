"""When people get one summary in place of many messages.

People get one summary for more than four events at once. After eight messages in ten minutes, they get a summary
every five minutes until the flood ends.
"""

from collections.abc import Sequence

from plantwatch.serving.notify.progress import Progress
from plantwatch.store.events import LoggedEvent

MAX_AT_ONCE = 4  # more events than this, waiting together, become a summary
MAX_MESSAGES, WINDOW_SECONDS = 8, 600  # this many messages in this time are a flood
QUIET_SECONDS = 300  # in a flood, the time between summaries
PAUSE_SECONDS, MAX_GATHER_SECONDS = 1.0, 5.0  # a burst is gathered until it pauses, but no longer than this

FOOTER = f"There are many events. Those of the next {QUIET_SECONDS // 60} minutes will come as one summary."


def seconds_to_hold(waiting: Sequence[LoggedEvent], progress: Progress, now: float) -> float:
    """How long to wait for more events before any is sent."""
    gathered = min(waiting[-1].logged + PAUSE_SECONDS, waiting[0].logged + MAX_GATHER_SECONDS) - now
    quiet = progress.quiet_until - now
    # A longer time than the limit means that the clock was set back.
    return max(0.0, gathered if gathered <= PAUSE_SECONDS else 0.0, quiet if quiet <= QUIET_SECONDS else 0.0)


def next_message(waiting: Sequence[LoggedEvent], progress: Progress) -> Sequence[LoggedEvent]:
    """The events that go into the next message: the first, or all."""
    return waiting if len(waiting) > MAX_AT_ONCE or _were_held(waiting, progress) else waiting[:1]


def is_flood(events: Sequence[LoggedEvent], progress: Progress, now: float) -> bool:
    """Whether a quiet time follows the message with these events."""
    if _were_held(events, progress):
        return len(events) > 1
    return sum(0 <= now - sent < WINDOW_SECONDS for sent in progress.recent) + 1 >= MAX_MESSAGES


def record_message(events: Sequence[LoggedEvent], progress: Progress, now: float) -> None:
    progress.quiet_until = now + QUIET_SECONDS if is_flood(events, progress, now) else 0.0
    progress.recent = [*progress.recent, now][-MAX_MESSAGES:]


def _were_held(waiting: Sequence[LoggedEvent], progress: Progress) -> bool:
    return waiting[0].logged < progress.quiet_until
