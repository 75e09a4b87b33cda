"""Reading from a source in tests."""

import time

import pandas as pd

from plantwatch.sources.live.base import Delivery

START = pd.Timestamp("2025-01-01", tz="UTC")


def at(second):
    """The time of a reading, so many seconds after START."""
    return START.value + second * 10**9


def poll_until(source, condition, confirm=True, seconds=60):
    """Poll until `condition` holds for the sum of all deliveries, and return that sum."""
    total, deadline = Delivery(), time.monotonic() + seconds
    while not condition(total):
        assert time.monotonic() < deadline, f"it never happened: {source.problem}, {str(total)[-2000:]}"
        delivery = source.poll(0.05)
        total.readings += delivery.readings
        total.missed += delivery.missed
        total.skipped += delivery.skipped
        total.is_zoned, total.on_change = delivery.is_zoned, delivery.on_change
        total.alive_until = delivery.alive_until or total.alive_until
        if confirm:
            source.confirm()
    return total


def read(source, count, confirm=True):
    """Poll until `count` different readings have come."""
    return poll_until(source, lambda total: len(set(total.readings)) >= count, confirm)
