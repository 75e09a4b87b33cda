"""Reviews new files in data/raw before a retraining: how many rows are new, and where does the champion alarm?

Suspects are left out of the fit span only. They stay in the calibration span, or the threshold would fall at every
run.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.splits import in_zone_of
from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.inputs.raw_files import read_facts, shortest, unpacked
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.inputs.snapshot import sizes_in, take_snapshot
from plantwatch.project.inputs.suspects import add_suspects, alarm_note, clear_suspects, review_alarms
from plantwatch.project.inputs.verdict_files import verdict_lock
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.serving.detect import detect
from plantwatch.serving.reading import known_rows
from plantwatch.serving.verdicts.in_service import with_latest_verdicts


@dataclass(frozen=True)
class Arrivals:
    """The new files, and the champion's results on their rows."""

    files: list[str]
    rows: int
    """The number of rows that the project did not have."""
    left: list[str] = field(default_factory=list)
    """The files that are still growing, and are left for a later run."""
    champion: str | None = None
    alarm_rate: float | None = None
    """The share of the new rows outside logged incidents on which the champion alarms."""
    training_age: pd.Timedelta | None = None
    """From the champion's newest training row to the newest row."""
    suspects: int = 0
    has_changed: bool = False
    warnings: list[str] = field(default_factory=list)

    def sentences(self) -> list[str]:
        """A summary for the log."""
        said = [f"Read {counted(self.rows, 'new row')} from {listed(self.files)}."] if self.files else []
        if self.alarm_rate is not None:
            said.append(
                f"{self.champion}, the champion at the start, alarmed on {self.alarm_rate:.1%} of the new rows "
                f"outside logged incidents. Added {counted(self.suspects, 'alarm')} to suspects.csv."
            )
        if self.training_age is not None:
            said.append(
                f"Its newest training row is {format_duration(self.training_age)} older than the newest row."
            )
        return said


def review_arrivals(project: Project, settings: ProjectSettings, settle_seconds: float = 0) -> Arrivals:
    """Take a snapshot and count its new rows. If they are enough, write the champion's alarms to suspects.csv."""
    snapshot, read = take_snapshot(project, settle_seconds), (read_facts(project) or {}).get("sizes", {})
    files = [name for name, size in sizes_in(project, snapshot.name).items() if read.get(name) != size]
    if not files:
        return Arrivals([], 0, snapshot.left)
    if settings.ingest.layout != "auto":  # a layout's files cannot be read one by one
        return Arrivals(files, settings.retrain.min_new_rows, snapshot.left)
    with unpacked(project, snapshot.name, set(files)) as view:
        history = ProjectReader.of(project).load([shortest(view.raw / name) for name in files]).history
    is_new = np.ones(len(history), dtype=bool)
    if history.step is not None and read_facts(project):
        is_new = ~history.readings.index.isin(StoredHistory(project.ingested).outline.marks.index)
    # A file of new sensors, or one that corrects old rows, is new data although it adds no row.
    arrivals = Arrivals(files, int(is_new.sum()) or len(history), snapshot.left)
    if history.step is None or not is_new.any() or arrivals.rows < settings.retrain.min_new_rows:
        return arrivals
    return _with_champion(project, settings, arrivals, history, is_new)


def _with_champion(
    project: Project, settings: ProjectSettings, arrivals: Arrivals, history: History, is_new: Flags
) -> Arrivals:
    from plantwatch.registry.connection import Registry  # MLflow is slow to import
    from plantwatch.registry.versions import holders, load_monitor

    registry, times = Registry(project.root, settings.registry.name), history.readings.index
    champion = holders(registry).get("champion")
    if champion is None:
        return arrivals
    try:
        monitor = with_latest_verdicts(project, load_monitor(registry, champion))
        found = detect(monitor, history, known_rows(monitor, project))
    except PlantwatchError as error:
        return replace(arrivals, warnings=[f"The champion could not score the new rows: {error}"])

    fit_end, test_end = (
        in_zone_of(times, pd.Timestamp(champion.fact("spans")[span]["end"])) for span in ("fit", "test")
    )
    if not read_facts(project):  # the last ingest failed, so every file seems new
        is_new = is_new & (times > test_end)
    unlogged = is_new & ~ProjectReader.of(project).rows_listed_in(project.incidents, history)
    review = review_alarms(history, found.alarm, unlogged & found.running, settings.retrain.max_suspect_share)
    arrivals = replace(
        arrivals,
        champion=str(champion),
        alarm_rate=review.rate,
        training_age=max(times[-1], test_end) - fit_end,
        warnings=found.warnings,
    )
    if review.has_changed:
        text = (
            f"The plant seems to have changed: the champion alarms on {review.rate:.0%} of the new rows, more than "
            f"retrain.max_suspect_share. They will be learnt as normal. If this was a fault, log it with "
            "`plantwatch incident add START END`."
        )
        return replace(arrivals, has_changed=True, warnings=[*arrivals.warnings, text])
    with verdict_lock(project):
        added = add_suspects(project, history, review.suspects, alarm_note(str(champion)))
        cleared = clear_suspects(project)
    return replace(arrivals, suspects=max(0, added - cleared))
