"""The last step of a monitor: the threshold, the on-delay and the off-delay."""

from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from plantwatch.models.alarms.calibration import (
    STANDARD_RATES,
    effective_sample_size,
    fixed_rate,
    threshold_for_budget,
    with_margin,
)
from plantwatch.models.alarms.settings import AlarmSettings
from plantwatch.models.core.arrays import Flags, Floats, Ints, Tensors, stretches
from plantwatch.models.core.durations import in_rows
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.scoring.outlying_stretch import OutlyingStretch
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.models.scoring.steps.adaptive_threshold import AdaptiveThreshold
from plantwatch.models.scoring.steps.base import Block, Step
from plantwatch.models.timeseries.units import format_position

if TYPE_CHECKING:
    from plantwatch.models.alarms.peaks_over_threshold import PeaksOverThreshold

ALARM = "alarm"
MIN_SCORES, MAX_SCORES = 10, 50_000
ENOUGH_EXCURSIONS = 3
USUAL_MARGIN = 2
WEEK = timedelta(weeks=1)
MERGE_ROWS, SHORTEST_MERGE, LONGEST_MERGE = 20, timedelta(minutes=5), timedelta(hours=12)
_SAVED_AS_THEY_ARE = ("min_rows", "hold_rows", "independent", "merge_rows", "budget_rate", "upset_warning")


def merge_rows_of(setting: int | str, step: timedelta | None) -> int:
    """`alarm.merge` in rows."""
    if setting == "auto":
        return (
            MERGE_ROWS
            if step is None
            else min(max(MERGE_ROWS, SHORTEST_MERGE // step), max(1, LONGEST_MERGE // step))
        )
    return 0 if setting == "none" else in_rows(setting, step, "alarm.merge")


@dataclass
class AlarmState:
    threshold: float
    """The threshold in use; for `pot`, its starting value."""
    tail: "PeaksOverThreshold | None" = None
    recent: Floats = field(default_factory=lambda: np.empty(0))
    """By how much the newest scores exceeded the threshold, for the delays."""


@dataclass(frozen=True)
class Alarms(Step):
    """Turns scores into alarms. It is fitted on the scores that the other steps give to normal rows."""

    key = "alarms"

    settings: AlarmSettings
    thresholds: dict[float, float]
    """By false-alarm rate: 10%, 5%, 1% and the chosen one."""
    calibration: Floats
    """The calibration scores, sorted, and thinned if there are very many."""
    min_rows: int
    """The on-delay."""
    hold_rows: int
    """The off-delay."""
    independent: int | None = None
    """The effective sample size of the calibration scores."""
    merge_rows: int = 0
    """Alarms with at most this many rows between them count as one."""
    budget_rate: float | None = None
    """The false-alarm rate that `alarm.per_week` allows, if that is under `alarm.fpr`."""
    upset_warning: str | None = None
    """Names the upset that was kept from setting the threshold, if there was one."""

    @classmethod
    def for_scorer(cls, scorer: Scorer, normal: pd.DataFrame, settings: AlarmSettings) -> Self:
        """Set thresholds on the results of `scorer.score_normal`, without any upset that nobody logged."""
        normal = normal.dropna()
        scores = normal["score"].to_numpy()
        if scorer.beat:  # beats are not in one order of time
            return cls.fit(scores, settings, scorer.time_step, scorer.beat)
        stretch = OutlyingStretch.of(scores)
        follows = scorer.step(AdaptiveThreshold) is not None
        alarms = cls.fit(stretch.winsorised, settings, scorer.time_step, None, follows)
        if not stretch.upset.any():
            return alarms
        high = normal[stretch.upset & (scores > stretch.winsorised)]
        start, end = (format_position(time) for time in high.index[[0, -1]])
        warning = (
            f"{scorer.sensors[high['sensor'].mode()[0]]} is far from normal between {start} and {end}. Those rows "
            "were not allowed to set the threshold. If that was a fault, log it as an incident."
        )
        return replace(alarms, upset_warning=warning)

    @classmethod
    def fit(
        cls,
        scores: Floats,
        settings: AlarmSettings,
        step: timedelta | None,
        beat: int | None,
        follows: bool = False,
    ) -> Self:
        """Set thresholds on the scores of normal rows, which are in time order.

        A threshold that `follows` the plant needs no margin for drift.
        """
        if beat and (settings.min_duration or settings.hold_off):
            raise PlantwatchError(
                "Each beat is scored by itself. Set alarm.min_duration and alarm.hold_off to 0."
            )
        scores = scores[~np.isnan(scores)]
        if len(scores) < MIN_SCORES:
            raise PlantwatchError(
                f"Too little data: only {len(scores)} normal rows of the calibration span got a score, and a "
                f"threshold needs {MIN_SCORES}. Add data, lengthen that span, or shorten the window."
            )
        margin = (0 if follows else USUAL_MARGIN) if settings.margin == "auto" else settings.margin
        alarms = cls(
            settings,
            {
                rate: with_margin(fixed_rate(scores, rate), scores, rate, margin)
                for rate in (*STANDARD_RATES, settings.fpr)
            },
            np.sort(scores)[np.unique(np.linspace(0, len(scores) - 1, MAX_SCORES).round().astype(int))],
            in_rows(settings.min_duration, step, "alarm.min_duration"),
            in_rows(settings.hold_off, step, "alarm.hold_off"),
            effective_sample_size(scores),
            0 if beat else merge_rows_of(settings.merge, step),
        )
        if settings.per_week == "none":
            return alarms
        if step is None or beat:
            raise PlantwatchError("alarm.per_week needs rows with times. Set it to none, and use alarm.fpr.")
        return alarms._within_budget(scores, settings.per_week * len(scores) * (step / WEEK), margin)

    def _within_budget(self, scores: Floats, budget: float, margin: float) -> Self:
        """These rules, with the threshold raised until `scores` give at most `budget` alarms."""
        delayed = self.debounced(scores)
        delayed = delayed[np.isfinite(delayed)]
        threshold = threshold_for_budget(delayed, budget, self.merge_rows)
        rate = float((delayed > threshold).mean())
        threshold = with_margin(threshold, delayed, rate, margin)
        if threshold <= self.threshold:
            return self
        thresholds = self.thresholds | {self.settings.fpr: threshold}
        return replace(self, thresholds=thresholds, budget_rate=min(rate, self.settings.fpr))

    @property
    def threshold(self) -> float:
        """At the chosen false-alarm rate."""
        return self.thresholds[self.settings.fpr]

    @property
    def data_warning(self) -> str | None:
        """A warning, where there were too few normal rows for the chosen rate."""
        rate = self.settings.fpr
        if self.budget_rate is not None and (self.calibration > self.threshold).sum() < ENOUGH_EXCURSIONS:
            return (
                f"Too little normal data for {self.settings.per_week:g} false alarms a week: the threshold is about "
                "the highest normal score so far. Expect more false alarms than that, or add data."
            )
        if self.independent is None or self.independent * rate >= ENOUGH_EXCURSIONS:
            return None
        return (
            f"Too little normal data for a false-alarm rate of {rate * 100:g}%: the threshold rests on about "
            f"{self.independent:,} independent scores, and needs {ENOUGH_EXCURSIONS / rate:,.0f}. Expect more false "
            "alarms than that rate, or add data."
        )

    @property
    def calibration_warnings(self) -> list[str]:
        return list(filter(None, [self.upset_warning, self.data_warning]))

    @property
    def history_rows(self) -> int:
        return self.min_rows + self.hold_rows

    def run(self, block: Block, stream: AlarmState | None) -> AlarmState:
        rule = AlarmStream(self, stream)
        block.marks[ALARM] = rule.push(block.contributions.sum(axis=1))
        return rule.state

    def restart(self, stream: AlarmState | None, skipped_rows: int = 0) -> AlarmState | None:
        if stream:
            AlarmStream(self, stream).restart()
        return stream

    def debounced(self, scores: Floats, recording: Ints | None = None) -> Floats:
        """Apply the on-delay and off-delay to the scores themselves, as a running minimum and then maximum.

        The result exceeds any fixed threshold exactly where that threshold's alarm is open. NaN counts as -inf.
        """
        scores = np.where(np.isnan(scores), -np.inf, scores)
        if self.min_rows <= 1 and not self.hold_rows:
            return scores
        from scipy.ndimage import maximum_filter1d, minimum_filter1d  # slow to import

        for rows in [slice(None)] if recording is None else stretches(recording):
            for run, size in (
                (minimum_filter1d, max(1, self.min_rows)),
                (maximum_filter1d, self.hold_rows + 1),
            ):
                scores[rows] = run(scores[rows], size, mode="constant", cval=-np.inf, origin=(size - 1) // 2)
        return scores

    def state(self) -> tuple[dict[str, Any], Tensors]:
        facts = {
            "settings": self.settings.model_dump(),
            "thresholds": [{"fpr": rate, "score": score} for rate, score in self.thresholds.items()],
            **{name: getattr(self, name) for name in _SAVED_AS_THEY_ARE},
        }
        return facts, {"calibration": self.calibration}

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        thresholds = {entry["fpr"]: entry["score"] for entry in facts["thresholds"]}
        settings = AlarmSettings.parse(facts["settings"])
        others = {name: facts[name] for name in _SAVED_AS_THEY_ARE}
        return cls(settings, thresholds, tensors["calibration"], **others)


class AlarmStream:
    """Applies the threshold rule that the settings name to scores as they arrive."""

    def __init__(self, alarms: Alarms, state: AlarmState | None = None) -> None:
        self._alarms, self.state = alarms, state or _first_state(alarms)
        self.threshold = self.state.threshold

    def restart(self) -> None:
        """Forget the delays' recent rows, since a new recording begins."""
        self.state.recent = np.empty(0)

    def push(self, scores: Floats) -> Flags:
        state = self.state
        margins = scores - (state.tail.push(scores) if state.tail else state.threshold)
        joined = np.concatenate([state.recent, margins])
        state.recent = joined[max(0, len(joined) - self._alarms.history_rows) :]
        return self._alarms.debounced(joined)[len(joined) - len(scores) :] > 0

    def over(self, scores: Floats, recording: Ints) -> Flags:
        """The alarms of whole recordings, one after another."""
        alarm = np.zeros(len(scores), dtype=bool)
        for rows in stretches(recording):
            self.restart()
            alarm[rows] = self.push(scores[rows])
        return alarm


def _first_state(alarms: Alarms) -> AlarmState:
    settings, scores = alarms.settings, alarms.calibration
    if settings.threshold == "k_sigma":
        return AlarmState(float(scores.mean() + settings.sigmas * scores.std()))
    if settings.threshold == "pot":
        from plantwatch.models.alarms import peaks_over_threshold  # scipy.optimize is slow to import

        tail = peaks_over_threshold.PeaksOverThreshold(scores, settings.fpr)
        return AlarmState(tail.threshold, tail)
    return AlarmState(alarms.threshold)
