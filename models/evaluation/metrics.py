"""Detection metrics. Rows are counted one by one, without point adjustment.

Rows that are off, settling, or in or just after a short gap are not counted. Any other row without a score counts
as no alarm. Detectors learn from rows labelled unknown, but the metrics leave them out. If a span has no known
incident or no known normal row, they count as normal.
"""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Self

import numpy as np

from plantwatch.models.alarms.events import alarm_rows
from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.core.records import Record
from plantwatch.models.timeseries.history import INCIDENT, NORMAL, UNKNOWN


@dataclass(frozen=True)
class Labels:
    """The ground truth for the rows of one span. Rows that are neither normal nor incident are not counted."""

    labels: Ints
    recording: Ints
    step: timedelta | None = None

    @classmethod
    def of(cls, labels: Ints, recording: Ints, step: timedelta | None = None) -> Self:
        """Build the labels. Unknown rows count as normal, unless the span has both incident and normal rows."""
        if not ((labels == INCIDENT).any() and (labels == NORMAL).any()):
            labels = np.where(labels == UNKNOWN, NORMAL, labels)
        return cls(labels, recording, step)

    @cached_property
    def faulty(self) -> Flags:
        return self.labels == INCIDENT

    @cached_property
    def normal(self) -> Flags:
        return self.labels == NORMAL

    @cached_property
    def incidents(self) -> list[slice]:
        return episodes(self.faulty, self.recording)

    def only(self, rows: Flags) -> Self:
        """The same labels with every row outside `rows` left uncounted."""
        return replace(self, labels=np.where(rows, self.labels, UNKNOWN))


class RowMetrics(Record):
    """Metrics that count rows. A ratio with nothing to count is 0."""

    f1: float
    """The harmonic mean of precision and recall."""
    recall: float
    """The share of incident rows that are in alarm."""
    precision: float
    """The share of rows in alarm that lie in incidents."""
    accuracy: float
    """The share of rows whose alarm agrees with their label."""
    fpr: float
    """The realised false-alarm rate: the share of normal rows that are in alarm."""


class IncidentMetrics(Record):
    """Metrics that count whole incidents and whole alarms. Those in units of time are None without times."""

    incidents: int
    """The number of incidents."""
    incidents_found: int
    """Incidents with at least one row in alarm."""
    delay_rows: float | None
    """The mean time to first alarm, over the incidents that were found."""
    delay_minutes: float | None
    """`delay_rows` in minutes."""
    false_alarms: int
    """Alarms that lie wholly on normal rows."""
    false_alarms_per_day: float | None
    """False alarms per day of normal rows."""
    false_alarms_per_week: float | None = None
    """False alarms per week of normal rows."""


class RankingMetrics(Record):
    """Metrics that need no threshold."""

    auc: float
    """The area under the ROC curve."""
    average_precision: float
    """The area under the curve of precision against recall."""
    best_f1_using_labels: float
    """F1 at the best threshold. That is chosen with the labels, so it is optimistic."""


def row_metrics(alarm: Flags, truth: Labels) -> RowMetrics:
    hits, false = int((alarm & truth.faulty).sum()), int((alarm & truth.normal).sum())
    faulty, normal = int(truth.faulty.sum()), int(truth.normal.sum())
    return RowMetrics(
        f1=2 * hits / max(1, hits + false + faulty),
        recall=hits / max(1, faulty),
        precision=hits / max(1, hits + false),
        accuracy=(hits + normal - false) / max(1, faulty + normal),
        fpr=false / max(1, normal),
    )


def incident_metrics(alarm: Flags, truth: Labels, merge_rows: int = 0) -> IncidentMetrics:
    """Alarms with at most `merge_rows` rows between them count as one."""
    delays = [int(alarm[rows].argmax()) for rows in truth.incidents if alarm[rows].any()]
    false = sum(bool(truth.normal[rows].all()) for rows in alarm_rows(alarm, truth.recording, merge_rows))
    delay = float(np.mean(delays)) if delays else None
    days = truth.step and int(truth.normal.sum()) * truth.step / timedelta(days=1)
    return IncidentMetrics(
        incidents=len(truth.incidents),
        incidents_found=len(delays),
        delay_rows=delay,
        delay_minutes=delay * truth.step.total_seconds() / 60 if truth.step and delay is not None else None,
        false_alarms=false,
        false_alarms_per_day=false / days if days else None,
        false_alarms_per_week=7 * false / days if days else None,
    )


def threshold_for(scores: Floats, truth: Labels, false_rows: int) -> float:
    """The lowest threshold that puts at most `false_rows` normal rows in alarm."""
    normal = np.sort(np.where(np.isnan(scores), -np.inf, scores)[truth.normal])[::-1]
    return float(normal[false_rows]) if false_rows < len(normal) else -np.inf


def curve(scores: Floats, truth: Labels) -> tuple[Floats, Floats, Floats]:
    """ROC and precision-recall curves: false-alarm rate, recall and precision at each threshold, highest first."""
    from sklearn.metrics import confusion_matrix_at_thresholds  # slow to import

    if not (counted := truth.faulty | truth.normal).any():
        return np.empty(0), np.empty(0), np.empty(0)
    finite = np.nan_to_num(scores[counted], nan=float(np.finfo(scores.dtype).min))
    _, false, _, hits, _ = confusion_matrix_at_thresholds(truth.faulty[counted], finite, pos_label=True)
    return false / max(1, false[-1]), hits / max(1, hits[-1]), hits / (hits + false)


def ranking_metrics(scores: Floats, truth: Labels) -> RankingMetrics:
    fpr, recall, precision = curve(scores, truth)
    f1 = 2 * precision * recall / np.maximum(precision + recall, 1e-30)
    return RankingMetrics(
        auc=float(np.trapezoid(np.append(0, recall), np.append(0, fpr))),
        average_precision=float(np.diff(recall, prepend=0) @ precision),
        best_f1_using_labels=float(f1.max(initial=0)),
    )
