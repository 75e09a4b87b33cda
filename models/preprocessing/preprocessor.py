"""From raw readings to what a detector sees: filled, denoised, detrended and scaled."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat

from plantwatch.models.core.arrays import CHUNK_CELLS, Flags, Floats, Tensors, stretches
from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.models.core.serialization import prefixed, under
from plantwatch.models.core.settings import Settings
from plantwatch.models.preprocessing.imputation import Carried, carry, fill_from_others, precision_of
from plantwatch.models.preprocessing.level_tracking import Levels, LevelTracking
from plantwatch.models.preprocessing.noise_floor import noise_floor
from plantwatch.models.timeseries.history import History

LARGEST = 1e9  # of a scaled reading, so that a wild one cannot overflow what follows
INCREMENT_NOISE = 1e-3  # of a counter's mean increment: rounding errors grow with the total
_TENSORS = ("mean", "precision", "change_precision", "centre", "scale", "floor")


class PrepareSettings(Settings):
    clean: bool = True
    """Whether glitches, codes, counters, angles, stops and held rows are handled. If not, every reading is taken as it is."""  # noqa: E501
    denoise: Literal["none", "mean", "median", "lowpass"] = "none"
    """A running mean, a running median, or a second-order Butterworth filter. Each is causal."""
    denoise_rows: Annotated[int, Field(ge=2)] = 5
    """The rows that denoising spans."""
    detrend: Literal["none", "highpass", "linear", "difference"] = "none"
    """Subtract a slow mean, a running straight line, or the reading before. Each is causal. A slow fault is lost
    with the trend."""
    detrend_rows: Annotated[int, Field(ge=3)] = 500
    """The rows that the trend spans."""
    recentre: bool = True
    """Whether a sensor that wanders through the fit span is compared with its own recent level."""
    noise_floor: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Per sensor, the noise to allow for, as a standard deviation in its own units."""


@dataclass
class PreprocessingState:
    carried: Carried | None = None
    filters: dict[int, Floats] = field(default_factory=dict)
    levels: Levels | None = None

    def resumed(self) -> "PreprocessingState":
        """The state after an incident that was cut out: only the tracked levels go on."""
        return PreprocessingState(levels=self.levels)


@dataclass(frozen=True)
class Preprocessor:
    """Causal imputation, filtering and scaling, fitted on the fit span."""

    sensors: tuple[str, ...]
    settings: PrepareSettings
    max_gap: int
    mean: Floats
    precision: Floats
    """The inverse covariance of the readings. With `mean`, it estimates the readings of a silent sensor."""
    change_precision: Floats
    """The inverse covariance of the changes from one row to the next. It carries a reading over a short gap."""
    centre: Floats
    scale: Floats
    """`(reading - centre) / scale` maps the usual range of the filtered readings to [-1, 1]."""
    floor: Floats
    """The noise floor, in each sensor's own units."""
    recentring: LevelTracking | None = None

    @classmethod
    def fit(
        cls,
        fit: History,
        seen: list[History],
        settings: PrepareSettings,
        max_gap: int,
        counters: Sequence[str] = (),
    ) -> Self:
        """Learn from `fit`. `seen` holds the normal rows before the test span, and sets only the noise floor.

        `counters` names the sensors whose values are increments.
        """
        sensors = [name for name in fit.sensors if fit.readings[name].notna().any()]
        if not sensors:
            raise PlantwatchError("No sensor has any reading in the fit span. Check the files and the split.")
        floor = np.array(
            [noise_floor(np.concatenate([part.readings[name] for part in seen])) for name in sensors]
        )
        for name in set(counters) & set(sensors):
            place = sensors.index(name)
            floor[place] = max(floor[place], INCREMENT_NOISE * fit.readings[name].mean())
        for name, value in settings.noise_floor.items():
            if name not in sensors:
                raise PlantwatchError(
                    f"prepare.noise_floor names no sensor '{name}'. {suggest(name, sensors)}"
                )
            floor[sensors.index(name)] = value

        raw = fit.readings[sensors].to_numpy()
        mean = np.nanmean(raw, axis=0)
        precision = precision_of(raw - mean, floor)
        changes = precision_of(np.diff(raw, axis=0)[np.diff(fit.recording) == 0], floor)
        unscaled = cls(
            tuple(sensors), settings, max_gap, mean, precision, changes, 0 * mean, 1 + 0 * mean, floor
        )

        filtered = unscaled.transform(fit)
        if (
            settings.recentre
            and not fit.beat
            and (wander := LevelTracking.fit(filtered, fit.unbroken, floor))
        ):
            unscaled = replace(unscaled, recentring=wander)
            filtered = unscaled.transform(fit)
        low, high = np.quantile(filtered, [0.001, 0.999], axis=0)  # one glitch must not squash the rest
        rare = high - low <= floor  # such as a pump that seldom runs
        low, high = np.where(rare, filtered.min(axis=0), low), np.where(rare, filtered.max(axis=0), high)
        return replace(unscaled, centre=(low + high) / 2, scale=np.maximum((high - low) / 2, 10 * floor))

    def apply(self, raw: Floats, state: PreprocessingState) -> tuple[Floats, Flags]:
        """The next rows of a recording, scaled, and which of their cells had to be estimated."""
        values, state.carried = carry(raw, self.change_precision, self.max_gap, state.carried)
        dead = np.isnan(values)
        if dead.any():
            estimates = self.mean + fill_from_others(values - self.mean, dead, self.precision)
            values = np.where(dead, estimates, values)
        for place, run in enumerate(self._filters):
            values, state.filters[place] = run(values, state.filters.get(place))
        if self.recentring:
            values, state.levels = self.recentring.apply(values, state.levels)
        limit = LARGEST * np.maximum(self.scale, np.abs(self.mean))
        return np.clip(values - self.centre, -limit, limit) / self.scale, dead

    def transform(self, history: History) -> Floats:
        """Whole recordings, scaled."""
        raw = history.readings[list(self.sensors)].to_numpy()
        values, size = np.empty(raw.shape), max(256, CHUNK_CELLS // len(self.sensors))
        state, unbroken = PreprocessingState(), history.unbroken
        for rows in [slice(0, len(raw))] if self.only_scales(raw) else stretches(history.recording):
            is_resumed = rows.start and unbroken[rows.start] == unbroken[rows.start - 1]
            state = state.resumed() if is_resumed else PreprocessingState()
            for start in range(rows.start, rows.stop, size):
                chunk = slice(start, min(start + size, rows.stop))
                values[chunk], _ = self.apply(raw[chunk], state)
        return values

    def only_scales(self, raw: Floats) -> bool:
        """Whether no row of `raw` depends on another, so that many short recordings can be taken as one."""
        return not (self._filters or self.recentring or np.isnan(raw).any())

    @cached_property
    def _filters(self) -> list[Any]:
        settings = self.settings
        if settings.denoise == settings.detrend == "none":
            return []
        from plantwatch.models.preprocessing.filters import (  # scipy.signal is slow to import
            denoiser,
            detrender,
        )

        filters = [denoiser(settings.denoise, settings.denoise_rows)] if settings.denoise != "none" else []
        if settings.detrend != "none":
            filters.append(detrender(settings.detrend, settings.detrend_rows))
        return filters

    @property
    def history_rows(self) -> int:
        """How many earlier rows can still affect a value."""
        denoise = 0 if self.settings.denoise == "none" else 10 * self.settings.denoise_rows
        detrend = 0 if self.settings.detrend == "none" else 20 * self.settings.detrend_rows
        return self.max_gap + denoise + detrend + (20 * self.recentring.rows if self.recentring else 0)

    def state(self) -> tuple[dict[str, Any], Tensors]:
        facts = {"sensors": self.sensors, "settings": self.settings.model_dump(), "max_gap": self.max_gap}
        tensors = {name: getattr(self, name) for name in _TENSORS}
        if wander := self.recentring:
            own = {name: value for name, value in asdict(wander).items() if name != "rows"}
            return facts | {"level_rows": wander.rows}, tensors | prefixed({"levels": own})
        return facts, tensors

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        rows = facts.get("level_rows")
        return cls(
            tuple(facts["sensors"]),
            PrepareSettings.parse(facts["settings"]),
            facts["max_gap"],
            **{name: tensors[name] for name in _TENSORS},
            recentring=LevelTracking(rows=rows, **under("levels", tensors)) if rows else None,
        )
