"""From scores to alarms: the threshold, the minimum duration and the hold-off."""

from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from plantwatch.models.core.arrays import Flags, Floats, Ints, Tensors, stretches
from plantwatch.models.core.durations import Length, in_rows
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.settings import Settings

if TYPE_CHECKING:
    from plantwatch.models.alarms.peaks_over_threshold import PeaksOverThreshold

STANDARD_RATES = (0.1, 0.05, 0.01)
MIN_SCORES, MAX_SCORES = 10, 50_000
BLOCKS, MIN_OVER = 8, 10
ENOUGH_EXCURSIONS = 3
ROUNDING = 1e-5  # a score that ties with the threshold must not alarm for its last digit

Fraction = Annotated[float, Field(gt=0, lt=1)]


class AlarmSettings(Settings):
    fpr: Fraction = 0.01
    """The share of normal rows that may be in alarm."""
    min_duration: Length = 0
    """An alarm opens once the score has been over the threshold for this long."""
    hold_off: Length = 0
    """An alarm stays open for this long after that has ceased to hold."""
    calibrate_on: Literal["calibration", "validation"] = "validation"
    """Thresholds are set on the normal rows of calibration and validation, or of `calibration` alone."""
    margin: NonNegativeFloat = 2
    """Standard errors by which thresholds are raised, where one stretch of time differs from the next."""
    threshold: Literal["fixed_rate", "pot", "k_sigma", "pot_published", "windowed", "pruned", "top"] = (
        "fixed_rate"
    )
    """The first three raise alarms. The others are only reported, `as published`."""
    sigmas: PositiveFloat = 3
    """For `k_sigma`: standard deviations above the mean of the calibration scores."""
    top: Fraction = 0.05
    """For `top`: the share of the scores that are called anomalous."""


@dataclass(frozen=True)
class Alarms:
    settings: AlarmSettings
    thresholds: dict[float, float]
    """By false-alarm rate: 10%, 5%, 1% and the chosen one."""
    calibration: Floats
    """The calibration scores, sorted, and thinned if there are very many."""
    min_rows: int
    hold_rows: int
    independent: int | None = None
    """How many independent scores the normal ones were worth."""

    @classmethod
    def fit(cls, scores: Floats, settings: AlarmSettings, step: timedelta | None, beat: int | None) -> Self:
        """Set thresholds on the scores of normal rows, which are in time order."""
        if beat and (settings.min_duration or settings.hold_off):
            raise PlantwatchError(
                "Each beat is judged alone. Set alarm.min_duration and alarm.hold_off to 0."
            )
        scores = scores[~np.isnan(scores)]
        if len(scores) < MIN_SCORES:
            raise PlantwatchError(
                f"Too little data: only {len(scores)} normal rows of the calibration span got a score, and a "
                f"threshold needs {MIN_SCORES}. Add data, lengthen that span, or shorten the window."
            )
        return cls(
            settings,
            _thresholds(scores, settings),
            np.sort(scores)[np.unique(np.linspace(0, len(scores) - 1, MAX_SCORES).round().astype(int))],
            in_rows(settings.min_duration, step, "alarm.min_duration"),
            in_rows(settings.hold_off, step, "alarm.hold_off"),
            _independent(scores),
        )

    @property
    def threshold(self) -> float:
        """At the chosen false-alarm rate."""
        return self.thresholds[self.settings.fpr]

    @property
    def data_warning(self) -> str | None:
        """A warning, where there were too few normal rows for the chosen rate."""
        rate = self.settings.fpr
        if self.independent is None or self.independent * rate >= ENOUGH_EXCURSIONS:
            return None
        return (
            f"Too little normal data for a false-alarm rate of {rate * 100:g}%: the threshold rests on about "
            f"{self.independent:,} independent scores, and needs {ENOUGH_EXCURSIONS / rate:,.0f}. Expect more false "
            "alarms than that, or add data."
        )

    @property
    def memory(self) -> int:
        return self.min_rows + self.hold_rows

    def debounced(self, scores: Floats, recording: Ints | None = None) -> Floats:
        """Scores that exceed any fixed threshold just where its alarm is open; -inf for no score."""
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
            "min_rows": self.min_rows,
            "hold_rows": self.hold_rows,
            "independent": self.independent,
        }
        return facts, {"calibration": self.calibration}

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        thresholds = {entry["fpr"]: entry["score"] for entry in facts["thresholds"]}
        settings = AlarmSettings.parse(facts["settings"])
        lengths = facts["min_rows"], facts["hold_rows"], facts.get("independent")
        return cls(settings, thresholds, tensors["calibration"], *lengths)


def fixed_rate(normal_scores: Floats, rate: float) -> float:
    """The lowest threshold that at most a share `rate` of the scores exceed."""
    threshold = float(np.quantile(normal_scores, 1 - rate, method="higher"))
    return threshold + ROUNDING * abs(threshold)


def _thresholds(scores: Floats, settings: AlarmSettings) -> dict[float, float]:
    """Each is raised by its margin, but never above the highest normal score: that could silence a CUSUM."""
    highest = fixed_rate(scores, 0)
    return {
        rate: min(fixed_rate(scores, rate) + settings.margin * _unsteadiness(scores, rate), highest)
        for rate in (*STANDARD_RATES, settings.fpr)
    }


def _unsteadiness(scores: Floats, rate: float) -> float:
    """The standard error that autocorrelation and a wandering plant add to a threshold.

    It is how much the thresholds of blocks of time differ, less what independent scores would explain. It goes by
    their median deviation, so an unlogged incident in one block adds nothing.
    """
    # A short block says little about a rare level.
    rate = min(0.25, max(rate, MIN_OVER * BLOCKS / len(scores)))
    blocks = np.array([np.quantile(block, 1 - rate) for block in np.array_split(scores, BLOCKS)])
    found = (1.4826 * np.median(np.abs(blocks - np.median(blocks)))) ** 2 / BLOCKS
    chance = (rate * (1 - rate) / len(scores)) ** 0.5
    low, high = np.quantile(scores, [1 - rate - chance, 1 - rate + chance])
    return float(np.sqrt(max(0, found - ((high - low) / 2) ** 2)))


def _independent(scores: Floats) -> int:
    """The rows, divided by how many in a row the highest tenth of the scores tend to come."""
    high = scores > np.quantile(scores, 0.9)
    runs = np.count_nonzero(np.diff(high, prepend=False) & high)
    return int(min(len(scores), len(scores) * runs / (0.9 * high.sum()))) if runs else len(scores)


class AlarmStream:
    """Applies the threshold rule that the settings name to scores as they arrive."""

    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        self._recent: Floats = np.empty(0)
        self._tail: PeaksOverThreshold | None = None
        self.threshold = alarms.threshold
        """Under `pot`, the one that it starts from."""
        if alarms.settings.threshold == "k_sigma":
            scores = alarms.calibration
            self.threshold = float(scores.mean() + alarms.settings.sigmas * scores.std())
        elif alarms.settings.threshold == "pot":
            from plantwatch.models.alarms import peaks_over_threshold  # scipy.optimize is slow to import

            self._tail = peaks_over_threshold.PeaksOverThreshold(alarms.calibration, alarms.settings.fpr)
            self.threshold = self._tail.threshold

    def restart(self) -> None:
        """A new recording begins."""
        self._recent = np.empty(0)

    def push(self, scores: Floats) -> Flags:
        margins = scores - (self._tail.push(scores) if self._tail else self.threshold)
        joined = np.concatenate([self._recent, margins])
        self._recent = joined[max(0, len(joined) - self._alarms.memory) :]
        return self._alarms.debounced(joined)[len(joined) - len(scores) :] > 0

    def over(self, scores: Floats, recording: Ints) -> Flags:
        """The alarms of whole recordings, one after another."""
        alarm = np.zeros(len(scores), dtype=bool)
        for rows in stretches(recording):
            self.restart()
            alarm[rows] = self.push(scores[rows])
        return alarm
