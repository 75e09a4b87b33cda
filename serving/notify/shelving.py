"""Logs the end of a shelving."""

import time

from plantwatch.serving.notify.kinds import UNSHELVED
from plantwatch.store.alarms import select_alarms
from plantwatch.store.database import Store
from plantwatch.store.events import add_event

_ENDED_AND_UNTOLD = f"""
    WHERE closed IS NULL AND shelved_until <= ? AND NOT EXISTS (
        SELECT 1 FROM events
        WHERE events.id = alarms.id || '-' || CAST(shelved_until AS INTEGER) AND kind = '{UNSHELVED}'
        AND events.machine = alarms.machine
    )
"""
"""Selects the alarms that still last, and whose shelving was over at a given time and has no event yet."""


def log_ended_shelvings(store: Store) -> None:
    for alarm in select_alarms(store, _ENDED_AND_UNTOLD, (time.time(),)):
        id = f"{alarm.id}-{int(alarm.shelved_until or 0)}"
        add_event(store, UNSHELVED, id, alarm=alarm.id, start=alarm.start, sensors=alarm.sensors)
