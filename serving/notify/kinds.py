"""The kinds of events that `watch` does not raise itself, and the topics that a destination can choose."""

from plantwatch.store.events import BLIND, CLOSE, OPEN, SEEING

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


def topic_of(kind: str) -> str:
    return next((topic for topic, kinds in TOPICS.items() if kind in kinds), "notices")
