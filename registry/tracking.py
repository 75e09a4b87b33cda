"""MLflow runs: one for each training, and one for each registered version."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mlflow.entities import Metric, Param

from plantwatch.registry.connection import Registry


@dataclass(frozen=True)
class Run:
    """An open MLflow run."""

    registry: Registry
    id: str

    def log_metrics(self, values: Mapping[str, float], step: int = 0) -> None:
        now = int(time.time() * 1000)
        metrics = [Metric(name, value, now, step) for name, value in values.items()]
        self.registry.client.log_batch(self.id, metrics=metrics)

    def tag(self, name: str, value: str) -> None:
        self.registry.client.set_tag(self.id, name, value)


@contextmanager
def tracked(
    registry: Registry, name: str, params: Mapping[str, Any], tags: Mapping[str, str]
) -> Iterator[Run]:
    """Open an MLflow run for the length of a `with` block. It is marked as failed if the block raises."""
    client = registry.client
    run = Run(registry, client.create_run(registry.experiment, run_name=name, tags=dict(tags)).info.run_id)
    status = "FAILED"
    try:
        client.log_batch(run.id, params=[Param(key, str(value)[:6000]) for key, value in params.items()])
        yield run
        status = "FINISHED"
    finally:
        client.set_terminated(run.id, status)
