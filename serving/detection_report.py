"""Writes the report of `detect`: what a monitor found in new data."""

from pathlib import Path

import numpy as np

from plantwatch.models.core.files import write_text
from plantwatch.models.evaluation.drift import drift
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.scoring.scored import ABSORBED
from plantwatch.models.timeseries.dataframes import values_of
from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.reporting.charts.detector_internals import internals_of
from plantwatch.reporting.monitor_run import MonitorRun
from plantwatch.reporting.page import DetectorDetails, Report, render
from plantwatch.serving.detect import Detection
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.sources.load import Loaded


def write_detection_report(
    file: Path, project: Project | None, chosen: LoadedMonitor, loaded: Loaded, found: Detection
) -> None:
    """Write the page to `file`. Known incidents come from the project's log, or else from the files' labels."""
    monitor, history, labels = chosen.monitor, found.history, found.history.labels
    if project and project.incidents.exists() and history.step:
        is_listed = ProjectReader.of(project).rows_listed_in(project.incidents, history)
        labels = np.where(is_listed, INCIDENT, NORMAL)
    rows = np.flatnonzero(history.scored_rows)
    readings = history.readings.reindex(columns=list(monitor.sensors))
    run = MonitorRun(
        chosen.title,
        monitor,
        history,
        rows,
        found.score,
        found.alarm,
        found.scored.changed[rows],
        found.scored.flags(ABSORBED)[rows],
        Labels.of(labels[rows], history.stretch[rows], history.step).only(found.running),
        lambda among: values_of(readings.iloc[among], monitor.sensors),
        found.scored.take,
        found.warnings,
    )
    fingerprint = chosen.fingerprint or monitor.fingerprint
    facts = {"version": chosen.version or "a saved folder", "fingerprint": fingerprint}
    pictures = internals_of(run, monitor.scorer, run.scores, run.read)
    details = DetectorDetails(facts, monitor.scorer.detector.settings.model_dump(), [], pictures)
    cleaner = monitor.scorer.cleaner
    report = Report(
        load_settings(project).registry.name if project else "New data",
        run,
        loaded.notes,
        loaded.warnings,
        drift(None, cleaner.typical(history) if cleaner else readings, monitor.scorer.preprocessing),
        {monitor.detector: details},
        readings.isna().mean().to_dict(),
    )
    write_text(file, render(report))
