"""Split by time, make the copy with injected faults, and fit the preprocessing on the fit span."""

from plantwatch.models.core.errors import listed, warn
from plantwatch.models.core.files import replacing, write_json
from plantwatch.models.evaluation.drift import drift
from plantwatch.models.evaluation.fault_injection import inject
from plantwatch.models.scoring.prepared_data import prepare_rows, sample
from plantwatch.models.timeseries.splits import (
    CALIBRATION,
    FIT,
    TEST,
    VALIDATION,
    describe,
    normal_rows,
    split,
)
from plantwatch.project.artifacts.evaluation_data import write_evaluation_data
from plantwatch.project.artifacts.history import StoredHistory
from plantwatch.project.artifacts.training_data import write_prepared
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.stage import stage


@stage
def prepare(project: Project, settings: ProjectSettings) -> str:
    stored = StoredHistory(project.ingested)
    history, sensors = stored.outline, stored.readings.names
    choices = ProjectReader.of(project)
    spans = split(history, choices.in_zone(settings.split, history.marks.index))
    normal = {span: normal_rows(history, spans, span) for span in (FIT, CALIBRATION, VALIDATION, TEST)}
    # Suspects stay in calibration: cutting the alarms out of it would lower each new threshold further.
    normal[FIT] &= ~choices.rows_listed_in(project.suspects, history)
    fit, calibration, validation, test = (
        sample(rows, len(sensors), history.beat) for rows in normal.values()
    )
    prepared = prepare_rows(
        stored.take(fit | calibration),
        calibration[fit | calibration],
        stored.take(validation),
        settings.prepare,
        settings.ingest.max_gap,
    )
    if fit.sum() < normal[FIT].sum():
        log.info(
            f"Detectors learn from {fit.sum():,} of the fit span's {normal[FIT].sum():,} rows, in evenly spread blocks."
        )
    if unread := sorted(set(sensors) - set(prepared.preprocessing.sensors)):
        warn(f"These sensors have no reading in the fit span, and are not watched yet: {listed(unread, 20)}.")
    with replacing(project.learning) as folder:
        write_prepared(folder, prepared, history.beat)

    usual = stored.take(fit).readings
    injections = [
        inject(history, spans == span, stored.readings.rows, usual, [settings.seed, span])
        for span in (VALIDATION, TEST)
    ]
    with replacing(project.judging) as folder:
        write_evaluation_data(folder, spans, injections, sensors)
        moved = drift(usual, stored.take(test).readings, prepared.preprocessing)
        write_json(folder / "drift.json", [sensor.as_json() for sensor in moved])

    faults = sum(len(injection.faults) for injection in injections)
    unit = "beats" if history.beat else "rows"
    counts = [
        f"{name} {facts['rows']:,} ({facts['incidents']})" for name, facts in describe(history, spans).items()
    ]
    return f"Split into {unit} (and incidents): {', '.join(counts)}. Injected {faults} faults into a copy."
