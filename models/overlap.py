"""Overlap F1 (TadGAN, section 5.2), which counts whole incidents and alarms instead of rows.

One alarm that never ends gets a perfect score. Use it only to compare with the papers, and show that case beside it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from plantwatch.models.core.arrays import Flags, Ints, episodes


@dataclass(frozen=True)
class OverlapCounts:
    """The counts behind overlap F1, of whole incidents and whole alarms."""

    true_positives: int
    """Incidents that some alarm overlaps."""
    false_positives: int
    """Alarms that overlap no incident."""
    false_negatives: int
    """Incidents that no alarm overlaps."""

    @property
    def f1(self) -> float:
        """Zero where nothing was found, even if there was nothing to find."""
        found = 2 * self.true_positives
        return found / (found + self.false_positives + self.false_negatives) if found else 0.0


def overlap_counts(alarm: Flags, truth: Flags, recording: Ints | None = None) -> OverlapCounts:
    """Count overlaps between alarms and incidents. All arguments are [rows].

    An alarm or an incident ends where its recording does.
    """
    found = [bool(alarm[rows].any()) for rows in episodes(truth, recording)]
    false_alarms = sum(not truth[rows].any() for rows in episodes(alarm, recording))
    return OverlapCounts(sum(found), false_alarms, len(found) - sum(found))


def pooled_f1(counts: Iterable[OverlapCounts]) -> float:
    """The F1 of several series' counts added up, as Orion reports it."""
    counts = list(counts)
    return OverlapCounts(
        sum(one.true_positives for one in counts),
        sum(one.false_positives for one in counts),
        sum(one.false_negatives for one in counts),
    ).f1


def mean_f1(counts: Iterable[OverlapCounts]) -> float:
    """The mean of each series' own F1, as T2IVAE reports it.

    A series with neither an incident nor an alarm has no F1, and is left out.
    """
    scores = [one.f1 for one in counts if one != OverlapCounts(0, 0, 0)]
    return math.fsum(scores) / len(scores) if scores else 0.0
