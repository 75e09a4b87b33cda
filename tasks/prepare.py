"""Split by time, clean, fit the preprocessing on the fit span, and make the copy with injected faults."""

from dataclasses import replace

import numpy as np
import pandas as pd

from plantwatch.models.cleaning.cleaner import CleanerState, RowState
from plantwatch.models.cleaning.survey import Survey
from plantwatch.models.core.arrays import CHUNK_CELLS, Flags, Floats, Ints, rows_of, stretches
from plantwatch.models.core.errors import PlantwatchError, counted, listed, warn
from plantwatch.models.core.files import replacing, write_json
from plantwatch.models.evaluation.drift import drift
from plantwatch.models.evaluation.fault_injection import Injection, inject
from plantwatch.models.scoring.prepared_data import HELD_OUT_SHARE, prepare_rows, sample
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.models.timeseries.splits import (
    CALIBRATION,
    FIT,
    SPANS,
    TEST,
    VALIDATION,
    describe,
    normal_rows,
    split,
)
from plantwatch.project.artifacts.evaluation_data import RowUse, write_evaluation_data, write_findings
from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.artifacts.training_data import write_prepared
from plantwatch.project.inputs.answered_alarms import level_rows
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.stage import stage

MIN_TEST_SHARE, TEST_ROWS = 0.01, (10, 100)  # the test span needs this share of the rows, within these limits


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
        sample(rows, len(sensors), history.beat, 1 if span == FIT else HELD_OUT_SHARE)
        for span, rows in normal.items()
    )
    past = (history.labels == INCIDENT) & (spans < TEST) & (not history.beat)
    incidents = sample(past, len(sensors), None, HELD_OUT_SHARE)
    seen = fit | calibration | validation | incidents
    prepared, found = prepare_rows(
        stored.take(seen), spans[seen], settings.prepare, settings.cleaning, settings.ingest.max_gap
    )
    for message in found.warnings if found else ():
        warn(message)
    use = _row_use(stored, spans, seen, found)
    use = replace(use, measured=use.measured & ~level_rows(project.ingested, history))
    _check_test_span(history, spans, use)
    if fit.sum() < normal[FIT].sum():
        log.info(
            f"Detectors learn from {fit.sum():,} of the fit span's {normal[FIT].sum():,} rows, in evenly spread blocks."
        )
    if unread := sorted(set(sensors) - set(prepared.preprocessing.sensors)):
        warn(f"These sensors have no reading in the fit span, and are not watched yet: {listed(unread, 20)}.")
    with replacing(project.learning) as folder:
        write_prepared(folder, prepared, history.beat)

    if found:
        usual = pd.DataFrame(rows_of(found.values, (fit & use.learnable)[seen]), columns=sensors, copy=False)
    else:
        usual = stored.take(fit).readings
    injections = [
        _inject(stored, spans == span, use, usual, found, [settings.seed, span])
        for span in (VALIDATION, TEST)
    ]
    with replacing(project.judging) as folder:
        write_evaluation_data(folder, spans, use, injections, sensors)
        recent = stored.take(test)
        if found:
            write_findings(folder, found)
        readings = found.cleaner.typical(recent) if found and len(recent) else recent.readings
        moved = drift(usual, readings, prepared.preprocessing)
        write_json(folder / "drift.json", [sensor.as_json() for sensor in moved])

    faults = sum(len(injection.faults) for injection in injections)
    unit = "beats" if history.beat else "rows"
    extents = describe(history, spans)
    counts = [f"{name} {each['rows']:,} ({each['incidents']})" for name, each in extents.items()]
    return f"Split into {unit} (and incidents): {', '.join(counts)}. Injected {faults} faults into a copy."


def _row_use(stored: StoredHistory, spans: Ints, seen: Flags, found: Survey | None) -> RowUse:
    """`found` is the survey of the `seen` rows."""
    learnable = np.ones(len(spans), dtype=bool)
    if found is None:
        return RowUse(learnable, learnable, learnable)
    learnable[seen] = found.usable
    cleaner, (measured, usable) = found.cleaner, np.ones((2, len(spans)), dtype=bool)
    first = max(0, int((spans < VALIDATION).sum()) - cleaner.history_rows)
    size = max(256, CHUNK_CELLS // len(cleaner.sensors))
    for rows in stretches(stored.outline.recording):
        state = CleanerState()
        for start in range(max(first, rows.start), rows.stop, size):
            chunk = np.arange(start, min(start + size, rows.stop))
            cleaned = cleaner.apply(stored.readings.rows(chunk), state)
            is_stopped = np.isin(cleaned.states, (RowState.OFF, RowState.SETTLING))
            measured[chunk] = ~(cleaned.bridged | cleaned.after_gap | is_stopped)
            usable[chunk] = cleaned.usable
    return RowUse(learnable, measured, usable)


def _check_test_span(history: History, spans: Ints, use: RowUse) -> None:
    """Fail if the test or validation span has too few usable rows for the gate to decide."""
    fewest, enough = TEST_ROWS
    least = 1 if history.beat else int(np.clip(len(history) * MIN_TEST_SHARE, fewest, enough))
    for span, needed in ((TEST, least), (VALIDATION, 1)):
        if (rows := int(((spans == span) & use.measured & use.usable).sum())) < needed:
            first, last = history.marks.index[spans == span][[0, -1]]
            raise PlantwatchError(
                f"The {SPANS[span]} span is too small for a decision: from {first} to {last} it has "
                f"{counted(rows, 'row')} with readings of the running plant, and needs {needed}. The monitor in "
                f"service stays. Check the dates of the newest rows, add data, or lengthen split.{SPANS[span]}."
            )


def _inject(
    stored: StoredHistory,
    span: Flags,
    use: RowUse,
    usual: pd.DataFrame,
    found: Survey | None,
    seed: list[int],
) -> Injection:
    """Inject faults where the plant runs. Differenced and context sensors are spared, unless there are no others."""
    if found is None:
        return inject(stored.outline, span, stored.readings.rows, usual, seed)
    cleaner = found.cleaner
    spared = [each.name for each in cleaner.channels if each.is_differenced or each.kind == "context"]
    counters = np.flatnonzero(cleaner.of_kind("counter")).tolist()
    if len(spared) == len(cleaner.channels):
        spared, counters = [], []

    def read(rows: Ints) -> Floats:
        return cleaner.without_codes(stored.readings.rows(rows))

    usual = usual.assign(**dict.fromkeys(spared, 0.0))
    return inject(stored.outline, span, read, usual, seed, use.usable, counters)
