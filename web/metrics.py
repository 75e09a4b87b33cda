"""`/metrics`, for Prometheus. It reads the stores at each scrape, and never the registry."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import get_args

from fastapi import APIRouter, Response
from prometheus_client import generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from plantwatch.serving.notify.progress import deliveries
from plantwatch.store.watchers import Condition, heartbeats, stopped_collectors
from plantwatch.web.fleet import Fleet, Plant, ServedFleet
from plantwatch.web.history import alarm_counts

METRICS = {
    "state": "1 for the plant's state (alarm, blind, degraded, off or normal), and 0 for the others.",
    "blind": "1 while the plant is not watched, even if it is also in alarm.",
    "sensor_silent": "1 for each of the monitor's sensors from which no readings come.",
    "sensor_unwatched": "1 for each sensor that reports, but that the monitor does not know.",
    "data_age_seconds": "The time since the last usable row arrived.",
    "score": "The newest row's score. It is absent while the plant is blind or off.",
    "threshold": "The score above which the monitor alarms.",
    "model_version": "The registry's version of the monitor that watches.",
    "open_alarms": "Alarms that have not ended and are not shelved.",
    "shelved_alarms": "Alarms that have not ended and are shelved.",
    "unacknowledged_alarms": "Alarms that no one has acknowledged, ended or not.",
    "alarms_total": "All alarms in the store.",
    "warnings": "Lasting faults that do not stop scoring, such as a full disk.",
    "rows_total": "Rows taken from a source since its watch started.",
    "skipped_messages_total": "Malformed messages skipped since the source's watch started.",
    "notifications_waiting": "Events that have not reached a destination yet.",
    "notifications_failing_seconds": "For how long sending to a destination has failed, or 0.",
    "notifications_refused_total": "Events that a destination has refused for good.",
}
"""Each name after `plantwatch_`, with its help. Those that end in `_total` are counters."""

Sample = tuple[str, dict[str, str], float | None]


routes = APIRouter()


@routes.get("/metrics", response_class=Response)
def metrics(fleet: ServedFleet) -> Response:
    """Each plant's state in Prometheus's text format."""
    return Response(generate_latest(_FleetCollector(fleet)), media_type="text/plain; version=0.0.4")


@dataclass
class _FleetCollector(Collector):
    fleet: Fleet

    def collect(self) -> list[Metric]:
        families = {}
        for name, text in METRICS.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            families[name] = Metric(f"plantwatch_{name.removesuffix('_total')}", text, kind)
        for plant in self.fleet:
            seen = set()  # Prometheus refuses a series that is given twice
            for name, labels, value in _samples(plant):
                if value is not None and (series := (name, *labels.values())) not in seen:
                    seen.add(series)
                    families[name].add_sample(f"plantwatch_{name}", {"plant": plant.name, **labels}, value)
        return [family for family in families.values() if family.samples]


def _samples(plant: Plant) -> Iterator[Sample]:
    state = plant.state()
    for condition in get_args(Condition):
        yield "state", {"state": condition}, state.condition == condition
    shelved = sum(alarm.state == "shelved" for alarm in state.alarms)
    yield "blind", {}, bool(state.reason)
    for name, sensors in (("sensor_silent", state.silent), ("sensor_unwatched", state.unwatched)):
        yield from ((name, {"sensor": sensor}, 1) for sensor in sensors)
    yield "data_age_seconds", {}, state.data_age
    yield "open_alarms", {}, len(state.alarms) - shelved
    yield "shelved_alarms", {}, shelved
    if watcher := state.watcher:
        yield "score", {}, None if state.reason else watcher.score
        yield "threshold", {}, watcher.threshold
        yield "model_version", {}, watcher.version
    # A store that cannot be read shows as blind, and must not hide the other plants.
    with suppress(Exception), plant.store.reading() as store:
        counts = alarm_counts(store)
        yield "alarms_total", {}, counts["all"]
        yield "unacknowledged_alarms", {}, counts["unacknowledged"]
        yield "warnings", {}, len([*plant.warnings, *state.warnings, *stopped_collectors(store)])
        for watcher in heartbeats(store):
            if watcher.is_running and not watcher.is_trial:
                yield "rows_total", {"source": watcher.source}, watcher.rows
                yield "skipped_messages_total", {"source": watcher.source}, watcher.skipped
        # Of two destinations with one name, as after a change of the URL's path, the one that fails is shown.
        for each in sorted(deliveries(store, plant.project), key=lambda each: each.failing_since is None):
            labels, now = {"destination": each.name}, time.time()
            yield "notifications_waiting", labels, each.waiting
            yield "notifications_failing_seconds", labels, max(0, now - (each.failing_since or now))
            yield "notifications_refused_total", labels, each.refused
