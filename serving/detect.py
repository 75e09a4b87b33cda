"""Scoring new files with a monitor, warmed up on the project's own rows."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import Alarm, alarms_in
from plantwatch.models.core.arrays import Flags, Floats, stretches
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, PlantwatchWarning, listed
from plantwatch.models.core.serialization import FACTS
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.scored import Scored
from plantwatch.models.stream import sensor_changes
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.training_data import Progress, no_progress
from plantwatch.project.artifacts.history import StoredHistory
from plantwatch.project.inputs.raw_files import new_files, read_facts, shortest
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.serving.warm_up import RowSource, frame_rows, stored_rows, warmed_stream
from plantwatch.sources.load import Loaded

if TYPE_CHECKING:
    from plantwatch.registry.store import Store

PIECE_ROWS = 4096  # between reports of progress


@dataclass(frozen=True)
class LoadedMonitor:
    monitor: Monitor
    title: str
    version: int | None = None
    notice: str | None = None
    store: "Store | None" = None


@dataclass(frozen=True)
class Detection:
    history: History
    scored: Scored
    """For each row of the history. The others are for those that are judged: every row, or every beat."""
    score: Floats
    alarm: Flags
    alarms: list[Alarm]
    warnings: list[str]


def choose_monitor(
    project: Project | None, wanted: str | None, unless: LoadedMonitor | None = None
) -> LoadedMonitor:
    """By a saved monitor's folder, an alias, a version or a detector; by default, the one in service.

    Returns `unless` itself if that is still the one.
    """
    if wanted and ((Path(wanted) / FACTS).is_file() or "/" in wanted):
        return unless or LoadedMonitor(Monitor.load(wanted), wanted)
    if project is None:
        raise PlantwatchError(
            f"{Path.cwd()} is not in a plantwatch project. Change to one, or give --model a saved monitor's folder."
        )
    from plantwatch.registry import versions  # MLflow is slow to import
    from plantwatch.registry.store import Store

    store = (unless and unless.store) or Store(project.root, load_settings(project).registry.name)
    version = versions.find(store, wanted) if wanted else versions.in_service(store)
    if unless and unless.version == version.number:
        return unless
    notice = (
        None if wanted or "champion" in version.aliases else "There is no champion, so the baseline is used."
    )
    return LoadedMonitor(versions.load_monitor(store, version), str(version), version.number, notice, store)


def load_for(monitor: Monitor, paths: Sequence[Path], choices: ProjectReader) -> Loaded:
    """Files on the monitor's own grid, whatever the project's has become."""
    scorer = monitor.scorer
    step = {"step": f"{scorer.clock.step / 1e9:.6f}s"} if scorer.clock else {}
    loaded = choices.load(paths, max_gap=scorer.preprocessing.max_gap, **step)
    if loaded.history.beat != scorer.beat:
        kinds = ["ECG beats" if beat else "rows of readings" for beat in (scorer.beat, loaded.history.beat)]
        raise PlantwatchError(
            f"The monitor judges {kinds[0]}, but these files hold {kinds[1]}. Check --layout."
        )
    return loaded


def known_rows(monitor: Monitor, project: Project | None) -> list[RowSource]:
    """The project's readings, and those of files that have arrived since its last run."""
    if project is None or monitor.scorer.clock is None:
        return []
    known = [stored_rows(StoredHistory(project.ingested))] if read_facts(project) else []
    fresh, choices = [shortest(project.raw / name) for name in new_files(project)], ProjectReader.of(project)

    def rows_of(files: list[Path]) -> list[RowSource]:
        try:
            return [frame_rows(load_for(monitor, files, choices).history.readings)] if files else []
        except PlantwatchError as error:
            if len(files) > 1:
                return [*rows_of(files[: len(files) // 2]), *rows_of(files[len(files) // 2 :])]
            warnings.warn(f"Not used to warm up: {error}", PlantwatchWarning, stacklevel=2)
            return []

    return known + rows_of(fresh)


def detect(
    monitor: Monitor, history: History, known: Sequence[RowSource] = (), progress: Progress = no_progress
) -> Detection:
    messages = sensor_changes(monitor.sensors, history.sensors)
    readings = history.readings.reindex(columns=list(monitor.sensors))
    messages += dead_sensors(monitor, history.readings)
    if monitor.scorer.clock and history.step is None:
        messages.append(
            "These files have no times, so their rows are taken to be a step of the training data apart."
        )
    pieces = [slice(0, len(history))] if history.beat else stretches(history.recording)
    found, size = [], PIECE_ROWS * (history.beat or 1)
    for rows in pieces:
        stream = warmed_stream(monitor, known, readings.index[rows.start])
        for start in range(rows.start, rows.stop, size):
            found.append(stream.examine(readings.iloc[start : min(start + size, rows.stop)]))
            progress(min(start + size, rows.stop), len(history), {})
    judged, marks = history.scored_rows, history.marks[history.scored_rows]
    scored = Scored.joined([scored for scored, _ in found])
    contributions = scored.contributions[judged]
    alarm = np.concatenate([alarm for _, alarm in found])[judged]
    if np.isnan(contributions).all():
        raise PlantwatchError(_why_unscored(monitor, history))
    times = marks["peak"].to_numpy() if history.beat else marks.index
    alarms = alarms_in(times, contributions, alarm, history.stretch[judged], monitor.sensors)
    return Detection(history, scored, contributions.sum(axis=1), alarm, alarms, messages)


def dead_sensors(monitor: Monitor, readings: pd.DataFrame) -> list[str]:
    missing = readings.filter(items=monitor.sensors).isna()
    rows = min(len(readings), monitor.scorer.preprocessing.max_gap + 1)
    silent = missing.loc[:, missing.any()].rolling(rows).min().max()
    dead = list(silent.index[silent > 0])
    text = f"Sensors that stop reporting are estimated from the others and not judged meanwhile: {listed(dead, 20)}."
    return [text] if dead else []


def _why_unscored(monitor: Monitor, history: History) -> str:
    window, longest = monitor.scorer.detector.warm_up_rows + 1, max(map(len, history.recordings()))
    if longest >= window:
        return "No row could be scored: more than half of the sensors have no readings."
    span = f" ({format_duration(window * history.step)})" if history.step else ""
    return (
        f"No row could be scored: {monitor.detector} needs {window} rows{span} in a row, and the longest stretch "
        f"has {longest}. Give the files before it too, or put them in the project's data/raw and leave out --cold."
    )
