"""The `sensors` and `operation` sections that `init` writes, from the rows before the test span."""

from dataclasses import dataclass, field

import numpy as np

from plantwatch.models.cleaning.settings import OperationSettings, SensorSettings
from plantwatch.models.cleaning.survey import survey
from plantwatch.models.core.arrays import Ints
from plantwatch.models.scoring.prepared_data import sample
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.models.timeseries.splits import TEST
from plantwatch.project.settings import ProjectSettings


@dataclass(frozen=True)
class Detected:
    settings: ProjectSettings
    """With the detected kinds, and with the condition for stops if they are routine."""
    proposal: str | None = None
    """A condition for stops that only the user can tell from faults. It is written as a comment."""
    warnings: list[str] = field(default_factory=list)


def detect_cleaning(history: History, spans: Ints, settings: ProjectSettings) -> Detected:
    rows = sample(spans < TEST, len(history.sensors), history.beat)
    if history.beat or not np.any(rows & (history.labels != INCIDENT)):
        return Detected(settings)
    found = survey(history.take(rows), settings.cleaning, settings.ingest.max_gap)
    kinds = {
        each.name: SensorSettings(kind=each.kind)
        for each in found.cleaner.channels
        if each.kind != "analogue"
    }
    operation = OperationSettings(
        off_when=settings.operation.off_when or found.cleaner.off_when, settle=settings.operation.settle
    )
    filled = settings.model_copy(update={"sensors": kinds | settings.sensors, "operation": operation})
    return Detected(filled, None if operation.off_when else found.proposal, found.warnings)
