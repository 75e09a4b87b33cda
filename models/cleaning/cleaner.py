"""The cleaner: from raw rows to values that a detector can use, and each row's operating state.

A wild reading raises an alarm, with a warning that it is likely an instrument's fault. It is wild if it lies
outside `range`, or outside the sensor's normal range by ten times its width. Its size is compressed, so that the
alarm closes soon after it.

One stuck sensor is a fault, and is scored. So is a plant that trips and then reads zero. Where the sensors are so
coarse that rows repeat by chance, a repeated row is scored too.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from plantwatch.models.cleaning import conditions
from plantwatch.models.cleaning.channels import Channel, LastReading, convert
from plantwatch.models.cleaning.held_rows import (
    MIN_LIVELY,
    MIN_SPACING,
    GapSpacing,
    interpolated,
    repeats,
    rows_after_gap,
)
from plantwatch.models.cleaning.wild_readings import HUGE
from plantwatch.models.core.arrays import CHUNK_CELLS, Flags, Floats, Ints, Tensors, run_lengths, stretches
from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.models.timeseries.dataframes import values_of
from plantwatch.models.timeseries.history import History

RARE = 0.02  # of the rows
WILD_SPANS = 10  # a new reading this many spans outside the usual range is wild
CONSTANT_SPAN = 100  # times its size, for a sensor that never moved: a standby pump that starts is not wild


class RowState(IntEnum):
    """Why a row has no score."""

    SCORED = 0
    HELD = 1
    FROZEN = 2
    MISSING = 3
    OFF = 4
    SETTLING = 5
    WARMING_UP = 6
    AFTER_GAP = 7

    @property
    def word(self) -> str:
        """As in the column `state` of scores.csv."""
        return self.name.lower().replace("_", " ") if self else ""


@dataclass(frozen=True)
class Cleaned:
    values: Floats
    """[rows, sensors]: counters and angles are converted, codes are NaN, and wild readings are compressed."""
    states: Ints
    """[rows]: each row's `RowState`."""
    bridged: Flags
    """[rows]: the rows of a short gap, held or empty. The recording goes on after them."""
    after_gap: Flags
    """[rows]: the first rows after a short gap. Their residuals would show the error of interpolating it."""
    wild: Flags
    """[rows, sensors]: the readings that are likely instrument faults."""
    coded: Flags
    """[rows, sensors]: the readings that are codes for "no value"."""

    @classmethod
    def like(cls, raw: Floats) -> Self:
        """Room for the results of these readings."""
        rows, cells = np.empty((2, len(raw)), dtype=bool), np.empty((2, *raw.shape), dtype=bool)
        return cls(np.empty_like(raw, dtype=float), np.empty(len(raw), dtype=np.int8), *rows, *cells)

    def part(self, rows: slice) -> "Cleaned":
        """A view of these rows."""
        return Cleaned(**{name: array[rows] for name, array in vars(self).items()})

    @property
    def usable(self) -> Flags:
        """The rows that belong to a recording of the running plant."""
        return (self.states == RowState.SCORED) | self.bridged


@dataclass
class CleanerState:
    previous: Floats | None = None
    repeated: int = 0
    unmeasured: int = 0
    off_for: int = 0
    """How many more rows count as off, if missing readings leave the condition open."""
    running_for: int | None = None
    """The rows since the last stop. None if none was seen."""
    gaps: GapSpacing = field(default_factory=GapSpacing)
    last: dict[int, LastReading | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Cleaner:
    """Causal cleaning. The result for a row does not depend on how the rows are cut into blocks."""

    channels: tuple[Channel, ...]
    max_gap: int
    off_when: str | None = None
    settle_rows: int = 0
    chance_repeats: int = 0
    """How many rows in a row may repeat by chance. Further ones are held."""
    drops_glitches: bool = False
    """For training: a reading outside the usual range is missing. In new data it is scored."""

    def __post_init__(self) -> None:
        if self._condition and (unknown := sorted(self._condition.sensors - set(self.sensors))):
            raise PlantwatchError(
                f"operation.off_when: there is no sensor '{unknown[0]}' with readings in the fit span. "
                f"{suggest(unknown[0], self.sensors)}"
            )

    @cached_property
    def sensors(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    def of_kind(self, *kinds: str) -> Flags:
        """[sensors]: which are of one of these kinds."""
        return np.array([channel.kind in kinds for channel in self.channels])

    @cached_property
    def discrete(self) -> Flags:
        """[sensors]: the states."""
        return self.of_kind("state")

    def only(self, sensors: Sequence[str]) -> Self:
        """The cleaner for these sensors alone."""
        kept = [channel for channel in self.channels if channel.name in sensors]
        kept = [
            each if each.reference in (None, *sensors) else replace(each, reference=None, centre=None)
            for each in kept
        ]
        return replace(self, channels=tuple(kept))

    def for_training(self) -> Self:
        return replace(self, drops_glitches=True)

    @property
    def history_rows(self) -> int:
        """How many earlier rows can still affect a result."""
        return self.settle_rows + self.chance_repeats + 2 * (self.max_gap + MIN_SPACING)

    def apply(self, raw: Floats, state: CleanerState) -> Cleaned:
        """Clean the next rows of a recording, [rows, sensors], and update `state`."""
        readings = self.without_codes(raw)
        coded = np.isnan(readings) & ~np.isnan(raw)
        states, bridged = self._row_states(readings, state)
        wild = (readings < self._range[0]) | (readings > self._range[1])
        if self.drops_glitches:
            readings[wild] = np.nan
        readings[(states == RowState.HELD) | (states == RowState.FROZEN)] = np.nan
        values = self._converted(readings, state)

        low, high = self._usual if self.drops_glitches else self._wild_limits
        beyond = (values < low) | (values > high)
        if self.drops_glitches:
            values[beyond] = np.nan
        elif beyond.any():  # a logarithm keeps the order of wild readings, and takes away their size
            inside = np.clip(values, low, high)
            excess = (values - inside) / self._spans
            values = inside + self._spans * np.sign(excess) * np.log1p(np.abs(excess))
        wild = (wild | beyond) & (states == RowState.SCORED)[:, None]
        if wild.any():  # a wild context reading would put the blame on the sensors that it predicts
            values[wild & self.of_kind("context")] = np.nan
        after_gap = rows_after_gap(bridged, state.gaps) & (states == RowState.SCORED) & ~wild.any(axis=1)
        return Cleaned(values, states, bridged, after_gap, wild, coded)

    def without_codes(self, raw: Floats) -> Floats:
        """[rows, sensors], with NaN for each code and each huge value."""
        return np.where((np.abs(raw) >= HUGE) | (raw == self._codes).any(axis=0), np.nan, raw)

    def typical(self, history: History) -> pd.DataFrame:
        """The values of the running plant, for statistics: other rows are NaN, and so are rare wild readings."""
        cleaned = self.transform(values_of(history.readings, self.sensors), history.recording)
        wild = cleaned.wild & (cleaned.wild.mean(axis=0) < RARE)
        values = np.where(wild | (cleaned.states != RowState.SCORED)[:, None], np.nan, cleaned.values)
        return history.with_readings(values, self.sensors).readings

    def transform(self, raw: Floats, recording: Ints | None = None) -> Cleaned:
        """Clean whole recordings, and interpolate the rows of their short gaps."""
        whole, size = Cleaned.like(raw), max(256, CHUNK_CELLS // len(self.sensors))
        for rows in [slice(0, len(raw))] if recording is None else stretches(recording):
            own, given, state = whole.part(rows), raw[rows], CleanerState()
            for start in range(0, len(given), size):
                chunk = slice(start, start + size)
                for name, found in vars(self.apply(given[chunk], state)).items():
                    getattr(own, name)[chunk] = found
            for run in stretches(own.usable) if own.bridged.any() else ():
                own.values[run] = interpolated(own.values[run], own.bridged[run], self.discrete)
        return whole

    def _row_states(self, readings: Floats, state: CleanerState) -> tuple[Ints, Flags]:
        missing = np.isnan(readings)
        previous = np.full(readings.shape[1], np.nan) if state.previous is None else state.previous
        repeated, state.previous = repeats(readings, previous), readings[-1].copy()
        held, empty = np.zeros(len(readings), dtype=bool), missing.all(axis=1)
        states = np.zeros(len(readings), dtype=np.int8)
        if repeated.any() or empty.any():
            lively = np.array([channel.lively for channel in self.channels])
            present = (~missing[:, lively]).sum(axis=1)
            run = run_lengths(repeated & (present >= max(1, lively.sum() / 2)), state.repeated)
            # One stuck sensor is a fault to be scored, and so is a plant that trips and then reads zero.
            outside = (readings < self._usual[0]) | (readings > self._usual[1])
            outside[:, list(self.converted)] = False
            can_freeze = (present >= MIN_LIVELY) & (outside[:, lively].sum(axis=1) < present / 2)
            held = (run > self.chance_repeats) & (can_freeze | (run <= self.max_gap))
            gap = run_lengths(held | empty, state.unmeasured)
            states[held] = np.where(gap[held] > self.max_gap, RowState.FROZEN, RowState.HELD)
            states[empty] = RowState.MISSING
            bridged = (gap > 0) & (gap <= self.max_gap)
            state.repeated, state.unmeasured = int(run[-1]), int(gap[-1])
        else:
            bridged, state.repeated, state.unmeasured = held, 0, 0
        if self._condition:
            off, settling = self._stops(self._condition, readings, state)
            states[settling], states[off] = RowState.SETTLING, RowState.OFF
            bridged = bridged & ~off & ~settling
        return states, bridged

    def _stops(
        self, condition: conditions.Condition, readings: Floats, state: CleanerState
    ) -> tuple[Flags, Flags]:
        """The off rows and the settling rows. Missing readings prolong a stop by at most `max_gap` rows."""
        truth = condition.truth({name: readings[:, self.sensors.index(name)] for name in condition.sensors})
        rows = np.arange(len(truth))
        known = np.maximum.accumulate(np.where(truth == conditions.UNKNOWN, -1, rows))
        credit = np.where(
            known < 0, state.off_for, np.where(truth[known] == conditions.TRUE, self.max_gap, -1)
        )
        left = credit - (rows - known)
        off = left >= 0
        running_for = run_lengths(~off, self.settle_rows if state.running_for is None else state.running_for)
        state.off_for, state.running_for = max(0, int(left[-1])), int(running_for[-1])
        return off, ~off & (running_for <= self.settle_rows)

    def _converted(self, readings: Floats, state: CleanerState) -> Floats:
        values = readings.copy() if self.converted else readings
        for place, reference in self.converted.items():
            values[:, place], state.last[place] = convert(
                self.channels[place],
                readings[:, place],
                None if reference is None else readings[:, reference],
                state.last.get(place),
                self.max_gap,
            )
        return values

    @cached_property
    def converted(self) -> dict[int, int | None]:
        """The places of counters and angles, each with the place of its reference."""
        return {
            place: self.sensors.index(channel.reference) if channel.reference else None
            for place, channel in enumerate(self.channels)
            if channel.kind in ("counter", "angle")
        }

    @cached_property
    def _condition(self) -> conditions.Condition | None:
        return conditions.parse_condition(self.off_when) if self.off_when else None

    @cached_property
    def _codes(self) -> Floats:
        """[most codes, 1, sensors], padded with NaN."""
        codes = np.full((max(len(each.codes) for each in self.channels), 1, len(self.channels)), np.nan)
        for place, channel in enumerate(self.channels):
            codes[: len(channel.codes), 0, place] = channel.codes
        return codes

    @cached_property
    def _range(self) -> Floats:
        return np.array([channel.range or (-np.inf, np.inf) for channel in self.channels]).T

    @cached_property
    def _usual(self) -> Floats:
        return np.array([channel.usual or (-np.inf, np.inf) for channel in self.channels]).T

    @cached_property
    def _spans(self) -> Floats:
        low, high = np.where(np.isfinite(self._usual), self._usual, 0)
        return np.where(
            high - low > 1e-6 * np.abs(high), high - low, CONSTANT_SPAN * np.maximum(np.abs(high), 1)
        )

    @cached_property
    def _wild_limits(self) -> Floats:
        return self._usual + np.outer([-WILD_SPANS, WILD_SPANS], self._spans)

    def state(self) -> tuple[dict[str, Any], Tensors]:
        return asdict(self), {}

    @classmethod
    def from_state(cls, facts: dict[str, Any], tensors: Tensors) -> Self:
        def channel(saved: dict[str, Any]) -> Channel:
            fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in saved.items()}
            return Channel(**fields)

        fields: dict[str, Any] = facts | {"channels": tuple(map(channel, facts["channels"]))}
        return cls(**fields)
