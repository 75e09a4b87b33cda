"""The table of the pipeline's stages. It mirrors dvc.yaml, and imports nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from prefect import Task


@dataclass(frozen=True)
class Stage:
    """One stage of dvc.yaml. Its code is the function of the same name in `plantwatch.tasks.NAME`."""

    name: str
    folder: str | None = None
    """For a stage that runs once per detector: the folder in data/ that holds its outputs."""
    on_dask: bool = False
    """Whether several detectors may run this stage in parallel."""

    @property
    def module(self) -> str:
        return f"plantwatch.tasks.{self.name}"

    def task(self) -> "Task[Any, str]":
        """Import the stage's Prefect task. Its `fn` is the same work as a plain function."""
        return resolve_name(f"{self.module}:{self.name}")


# In running order. `configure` comes before them all; it is no task, and has no fingerprint.
STAGES = {
    stage.name: stage
    for stage in (
        Stage("ingest"),
        Stage("validate"),
        Stage("prepare"),
        Stage("windows", "windows", on_dask=True),
        Stage("train", "trained", on_dask=True),
        Stage("score", "scores", on_dask=True),
        Stage("threshold", "monitors"),
        Stage("evaluate"),
        Stage("promote"),
        Stage("report"),
    )
}
DETECTOR_STAGES = tuple(name for name, stage in STAGES.items() if stage.folder)


def stages_in_order(detectors: Sequence[str], first: str = "ingest", last: str = "report") -> list[str]:
    """The DVC names, such as `train@pca`, of the stages from `first` to `last` inclusive."""
    order, names = list(STAGES), []
    for stage in order[order.index(first) : order.index(last) + 1]:
        names += [f"{stage}@{detector}" for detector in detectors] if stage in DETECTOR_STAGES else [stage]
    return names
