"""The monitor: raw readings in, scores and alarms out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from plantwatch.models.alarms.settings import AlarmSettings
from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.cleaning.settings import CleaningSettings
from plantwatch.models.core.arrays import SavedState
from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.serialization import digest, load_state, save_state
from plantwatch.models.detectors.factory import detector_settings, make_detector
from plantwatch.models.evaluation.sensitivity import smallest_steps
from plantwatch.models.preprocessing.preprocessor import PrepareSettings
from plantwatch.models.scoring import explanations
from plantwatch.models.scoring.prepared_data import prepare_rows, sample
from plantwatch.models.scoring.scored import shares, top_sensors
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.models.scoring.steps.base import Step
from plantwatch.models.scoring.steps.fit_inputs import ChartSettings
from plantwatch.models.stream import Stream
from plantwatch.models.timeseries.dataframes import as_history, values_of
from plantwatch.models.timeseries.splits import CALIBRATION, FIT, VALIDATION
from plantwatch.models.timeseries.training_data import Progress, no_progress

Frames: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame]


@dataclass(frozen=True, repr=False, eq=False)
class Monitor:
    """A fitted list of steps, from raw readings to alarms. Make one with `fit` or `load`."""

    scorer: Scorer
    alarms: Alarms

    @classmethod
    def fit(
        cls,
        normal: Frames,
        detector: str = "pca",
        fpr: float = 0.01,
        preset: str = "cpu",
        seed: int = 0,
        *,
        settings: Mapping[str, Any] | None = None,
        prepare: Mapping[str, Any] | None = None,
        chart: Mapping[str, Any] | None = None,
        alarm: Mapping[str, Any] | None = None,
        sensors: Mapping[str, Any] | None = None,
        operation: Mapping[str, Any] | None = None,
        calibration: float = 0.25,
        validation: Frames | None = None,
        device: str = "auto",
        max_gap: int = 10,
        beat: int | None = None,
        progress: Progress = no_progress,
    ) -> Self:
        """Learn from normal readings: weights from the first rows, thresholds from the last.

        `settings` overrides the detector's preset; `prepare`, `chart`, `alarm`, `sensors` and `operation` take the
        keys of those sections of params.yaml. Kinds and stops that are not given are detected, and warnings name
        what is left out of training. `calibration` is the share of the rows that sets thresholds. `validation`
        holds later normal readings, for thresholds, the noise floor and the choice of epoch. `beat` is the
        number of ticks in a beat, where the readings are ECG beats end to end.

        `normal` is a DataFrame with times, in its index or in a column of any name, or a list of such frames.
        `device` and `max_gap` are as in params.yaml. `progress` is called with the steps done, the total number of
        steps and the losses.
        """
        detector_settings(detector, preset, settings or {}, beat)  # checks them before any work
        alarm_settings = AlarmSettings.parse({"fpr": fpr, **(alarm or {})}, "alarm")
        chart_settings = ChartSettings.parse(chart, "chart")
        cleaning = CleaningSettings.parse({"sensors": sensors, "operation": operation})
        device = choose_device(device)
        history = as_history(normal, max_gap, beat)
        none = np.zeros(len(history), dtype=bool)
        later = history.take(none) if validation is None else as_history(validation, max_gap, beat, history)
        held_out = np.arange(len(history)) >= round(len(history) * (1 - calibration) / (beat or 1)) * (
            beat or 1
        )
        size = (len(history.sensors), beat)
        learnt = sample(~held_out, *size) | sample(held_out, *size)
        seen = sample(np.ones(len(later), dtype=bool), *size)
        spans = np.append(np.where(held_out[learnt], CALIBRATION, FIT), np.full(seen.sum(), VALIDATION))
        rows = history.take(learnt).followed_by(later.take(seen))
        prepared, found = prepare_rows(
            rows, spans, PrepareSettings.parse(prepare, "prepare"), cleaning, max_gap
        )
        if found:
            for message in found.warnings:
                warn(message)
            usable = np.ones(len(history) + len(later), dtype=bool)
            usable[np.append(learnt, seen)] = found.usable
            early, late = np.split(usable, [len(history)])
            history, held_out, later = history.take(early), held_out[early], later.take(late)

        own = detector_settings(detector, preset, settings or {}, beat, hints=prepared.hints)
        model = make_detector(detector, own, len(prepared.preprocessing.sensors))
        model.fit(
            prepared.training(
                model.plan(prepared.fit.recording, seed), seed, device, progress, alarm_settings.calibrate_on
            )
        )
        scorer = Scorer.fit(detector, model, prepared, chart_settings, history)

        scores = [scorer.score_normal(history, held_out)]
        if alarm_settings.calibrate_on == "validation":
            scores.append(scorer.score_normal(later, np.ones(len(later), dtype=bool)))
        monitor = cls(scorer, Alarms.for_scorer(scorer, pd.concat(scores), alarm_settings))
        for message in monitor.alarms.calibration_warnings:
            warn(message)
        return monitor

    @property
    def steps(self) -> tuple[Step, ...]:
        """All steps, in the order in which they run."""
        return (*self.scorer.steps, self.alarms)

    @property
    def history_rows(self) -> int:
        """How many earlier rows can still affect a score or an alarm."""
        return sum(step.history_rows for step in self.steps)

    @property
    def detector(self) -> str:
        """The detector's name."""
        return self.scorer.name

    @property
    def sensors(self) -> tuple[str, ...]:
        """The sensors' names, in the order of training."""
        return self.scorer.sensors

    @property
    def kinds(self) -> dict[str, str]:
        """Each sensor's kind, as given or detected."""
        cleaner = self.scorer.cleaner
        return (
            {each.name: each.kind for each in cleaner.channels}
            if cleaner
            else dict.fromkeys(self.sensors, "analogue")
        )

    @property
    def threshold(self) -> float:
        """The threshold for the chosen false-alarm rate."""
        return self.alarms.threshold

    @property
    def thresholds(self) -> dict[float, float]:
        """The thresholds for false-alarm rates of 10%, 5%, 1% and the chosen rate."""
        return dict(self.alarms.thresholds)

    @property
    def fingerprint(self) -> str:
        """A hash of all settings and fitted state."""
        return digest(self._state())

    def stream(self) -> Stream:
        """A new stream, which scores rows as they arrive."""
        return Stream(replace(self.scorer, steps=self.steps))

    def score(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Columns `score` and `alarm` on the frame's own index. A row without a score is NaN; see `states`."""
        return self.stream().push(frame)

    def states(self, frame: pd.DataFrame) -> pd.Series:
        """Why each row has no score, such as `off`, `held`, `frozen` or `warming up`. It is "" for a scored row."""
        states = self.stream().warm_up(frame).states(values_of(frame, self.sensors))
        return pd.Series(states, index=frame.index, name="state")

    def explain(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Each sensor's share of each row's score. The shares of a row sum to one."""
        scored, _ = self.stream().examine(frame)
        return self._by_sensor(shares(scored.contributions), frame)

    def top_sensors(self, frame: pd.DataFrame, count: int = 5) -> pd.Series:
        """The likely causes: the sensors with the largest shares of the score, over the rows in alarm if any."""
        scored, alarm = self.stream().examine(frame)
        return top_sensors(
            scored.contributions[alarm] if alarm.any() else scored.contributions, self.sensors, count
        )

    def residuals(self, frame: pd.DataFrame) -> pd.DataFrame:
        """What the detector could not explain, in each sensor's own units. A baseline gives its statistic."""
        scored, _ = self.stream().examine(frame)
        scale = 1 if self.scorer.detector.output.standardised else self.scorer.preprocessing.scale
        return self._by_sensor(scored.residuals * scale, frame)

    def smallest_steps(self, normal: pd.DataFrame) -> pd.DataFrame:
        """For each sensor, the smallest step that raises an alarm within 30 rows, measured on these normal rows.

        `step` and `range`, the width of the normal range, are in the sensor's own units; a counter's are per row.
        `blind` is true where the step is larger than the range. States and context sensors are left out.
        """
        if self.scorer.beat:
            raise PlantwatchError("A monitor of ECG scores whole beats, so steps cannot be measured.")
        self.stream().warm_up(normal[:1])  # checks the sensors
        rows = max(as_history(normal, self.scorer.preprocessing.max_gap, None).recordings(), key=len)
        return smallest_steps(replace(self.scorer, steps=self.steps), values_of(rows, self.sensors))

    def inspect(self, frame: pd.DataFrame) -> explanations.Inspection:
        """The frame's last window as the detector sees it, in an `Inspection`."""
        return explanations.inspect(self.scorer, frame)

    def latents(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The latent vector of the window that ends in each row of one recording."""
        return explanations.latents(self.scorer, frame)

    def look_back(self, frame: pd.DataFrame) -> pd.Series:
        """The `as published` score that the detector's settings name, for one recording. It is not causal."""
        detector = self.scorer.detector
        if detector.settings.score not in detector.output.offline_scores:
            raise PlantwatchError(
                f"This monitor's score is '{detector.settings.score}', which is causal: use score(). "
                f"The published scores of {self.detector} are: {', '.join(detector.output.offline_scores) or 'none'}."
            )
        scores = detector.offline_score(explanations.scaled(self.scorer, frame))
        return pd.Series(scores, index=frame.index, name="score (as published)")

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the monitor to a new or empty folder, or over a saved monitor.

        `monitor.json` holds the format number, the sensors, settings and thresholds, and `tensors.safetensors` all
        that was learnt. There is no pickle.
        """
        save_state(Path(folder), self._state())

    @classmethod
    def load(cls, folder: str | PathLike[str], device: str = "cpu") -> Self:
        """Read a monitor that any release has saved. Its detector computes on `device`."""
        saved = load_state(Path(folder))
        try:
            monitor = cls(Scorer.from_state(saved), Alarms.from_state(*saved["alarms"]))
        except (KeyError, TypeError, RuntimeError) as error:
            raise PlantwatchError(f"{folder} holds no whole monitor: {error!r}") from None
        monitor.scorer.detector.move_to(choose_device(device))
        return monitor

    def _state(self) -> SavedState:
        return self.scorer.state() | {"alarms": self.alarms.state()}

    def _by_sensor(self, values: Any, frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(values, index=frame.index, columns=list(self.sensors))

    def __repr__(self) -> str:
        return f"<Monitor {self.detector}: {len(self.sensors)} sensors, threshold {self.threshold:.4g}>"
