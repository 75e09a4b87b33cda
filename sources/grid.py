"""Putting readings on a regular grid. A tick only ever holds what was logged at or before it.

- The step is the median interval; where each tag has its own times, the one between a tag's own readings. A
  jittering interval is rounded to a usual step, and ticks then fall just after the jitter.
- Up to `max_gap` steps without a row hold the last reading. A longer gap ends the recording and makes no rows.
- An empty or bad cell stays missing, except that tags logged on change or at a slower rate are held. Holding stops
  at a bad reading, at a gap between files, and, for a tag with a regular rate, after `max_gap` of its own steps.
- Files without times are a recording each, with rows numbered through all of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.timeseries.grid import Clock, bridge, count_ticks, hold, last_logged, usual_step
from plantwatch.models.timeseries.history import UNKNOWN, History
from plantwatch.sources import limits
from plantwatch.sources.disk_arrays import by_sensor, gathered, room
from plantwatch.sources.merge import index_of, is_zoned, times_of, values_of
from plantwatch.sources.settings import AUTO, IngestSettings, names, parse_step, setting
from plantwatch.sources.table import Table

_MICROSECOND = timedelta(microseconds=1)
_FEW_READINGS = 5
_SECOND = 1_000_000  # times are in microseconds
_ENOUGH = 200_000  # intervals to judge a rhythm by


@dataclass(frozen=True)
class Gridded:
    history: History
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    decisions: dict[str, Any]
    is_logged: Flags
    """False for a row that only bridges a gap."""


def put_on_grid(
    table: Table,
    settings: IngestSettings,
    remembered: Mapping[str, Any],
    files: Sequence[Table] = (),
) -> Gridded:
    """`files` are the tables that `table` was merged from."""
    times, values = times_of(table), values_of(table)
    notes: list[str] = []
    warnings: list[str] = []
    clock = Clock(*_clock(table, times, values, settings, remembered, warnings))
    slots = clock.slots_after(times)
    starts = np.flatnonzero(np.diff(slots, prepend=slots[0] - 1))
    labels = np.full(len(times), UNKNOWN) if table.labels is None else table.labels.to_numpy()
    if len(starts) < len(times):
        notes.append(
            f"{len(times):,} rows fall into {len(starts):,} steps; each step holds its latest readings."
        )
        values, labels, slots = _latest(values, starts), np.maximum.reduceat(labels, starts), slots[starts]

    limits.check_cells(table.name, count_ticks(slots, settings.max_gap), len(values))
    grid = bridge(slots, settings.max_gap)
    ends = np.diff(grid.recording[grid.ticks], append=grid.recording[-1]) > 0
    files = files or [table]
    spans = np.searchsorted(slots, clock.slots_after(np.array([times_of(file)[[0, -1]] for file in files])))
    retired = _retired(files, spans)
    held = _held(table, values, slots, retired, settings, remembered)
    # A tag that logs on change keeps its value through a quiet spell in one file, but not from one export to another.
    fresh = ends.copy()
    for first, last in spans:
        fresh[first:last] = False
    era: Ints = np.cumsum(fresh) - fresh

    on_change = [
        (file, slice(first, last + 1))
        for file, (first, last) in zip(files, spans, strict=True)
        if file.on_change
    ]
    if held or on_change or table.spoilt is not None:
        values = gathered(values, *values.shape)
        for name, sensor in zip(table.readings, by_sensor(values), strict=True):
            if name in held:
                in_use = slice(retired.get(name))
                sensor[in_use] = _hold(sensor[in_use], slots[in_use], era[in_use], held[name])
            for rows_of_file in (rows for file, rows in on_change if name in file.readings):
                sensor[rows_of_file] = _hold(
                    sensor[rows_of_file], slots[rows_of_file], era[rows_of_file], None
                )
            sensor[np.isinf(sensor)] = np.nan
    if held:
        notes.append(
            f"Logged on change or slowly, and held between readings: {listed(held)}; see {setting('hold')}."
        )
    if bridged := len(grid.rows) - len(slots):
        values = gathered((sensor[grid.rows] for sensor in values), len(values), len(grid.rows))
        labels = labels[grid.rows]
        notes.append(f"{bridged:,} steps without a row hold the last reading; see {setting('max_gap')}.")
    if ends.sum() > max(10, len(grid.rows) / 20):
        warnings.append(
            f"Gaps cut {len(grid.rows):,} rows into {ends.sum() + 1:,} recordings, most of them too short to use. "
            f"If the plant logs on change, raise {setting('max_gap')} or {setting('step')}."
        )
    index = index_of(clock.times(grid.slots(slots)), is_zoned(table))
    history = History(
        pd.DataFrame(values.T, index=index, columns=table.readings.columns, copy=False),
        pd.DataFrame({"recording": grid.recording, "label": labels}, index=index),
        pd.Timedelta(microseconds=clock.step),
    )
    decisions = {"step_us": clock.step, "phase_us": clock.phase, "held": held}
    return Gridded(history, tuple(notes), tuple(warnings), decisions, np.diff(grid.rows, prepend=-1) > 0)


def _clock(
    table: Table,
    times: Ints,
    values: Floats,
    settings: IngestSettings,
    remembered: Mapping[str, Any],
    warnings: list[str],
) -> tuple[int, int]:
    own = median_step(times, values, table.sparse)
    step = (
        parse_step(settings.step) // _MICROSECOND if settings.step != AUTO else remembered.get("step_us", own)
    )
    if step is None:
        raise PlantwatchError(
            f"{table.name}: one row shows no step. Give more rows, or set {setting('step')}."
        )
    if own and own > 1.5 * step and len(times) > _FEW_READINGS and not table.sparse:
        warnings.append(
            f"{table.name}: rows come every {format_duration(own * _MICROSECOND)}, but the grid's step is "
            f"{format_duration(step * _MICROSECOND)}. Export at that rate, or set {setting('step')} and train again."
        )
    return step, remembered.get("phase_us", 0) if step == remembered.get("step_us") else _phase_of(
        times, step
    )


def _latest(values: Floats, starts: Ints) -> Floats:
    """[sensors, rows] to [sensors, steps]: the last that each sensor logged in each step."""
    rows = np.arange(values.shape[1])
    latest = room(len(values), len(starts))
    for place, sensor in enumerate(by_sensor(values)):
        last = np.maximum.reduceat(np.where(np.isnan(sensor), -1, rows), starts)
        latest[place] = np.where(last >= 0, sensor[last], np.nan)
    return latest


def _retired(files: Sequence[Table], spans: Ints) -> dict[str, int]:
    """For each sensor whose column later files lack, the first of their rows. A tall file lacks any quiet tag."""
    order = np.argsort(spans[:, 1])
    ends = {name: spans[place, 1] for place in order for name in files[place].readings}
    starts = np.sort(spans[[not file.sparse for file in files], 0])
    later = {name: np.searchsorted(starts, end, side="right") for name, end in ends.items()}
    return {name: int(starts[place]) for name, place in later.items() if place < len(starts)}


def _held(
    table: Table,
    values: Floats,
    slots: Ints,
    retired: Mapping[str, int],
    settings: IngestSettings,
    remembered: Mapping[str, Any],
) -> dict[str, int | None]:
    """The sensors to hold, each with the most steps for which a reading stands."""
    sensors = list(table.readings.columns)
    if settings.hold != AUTO:
        wanted = set(map(str.casefold, names(settings.hold)))
        return {name: None for name in sensors if name.casefold() in wanted or "*" in wanted}
    known, trained = remembered.get("held", {}), set(remembered.get("sensors", ()))
    held = {}
    for name, sensor in zip(sensors, by_sensor(values), strict=True):
        if name in known:
            held[name] = known[name]
            continue
        logged = ~np.isnan(sensor[: retired.get(name)])
        # A sensor that logged every step in training and now gives a reading or two is dying, not slow.
        if (
            not logged.all()
            and logged.sum() > _FEW_READINGS * (name in trained)
            and _is_slow(logged, table.sparse)
        ):
            held[name] = _reach_of(slots[: len(logged)][logged], settings.max_gap)
    return held


def _hold(sensor: Floats, slots: Ints, era: Ints, reach: int | None) -> Floats:
    held = hold(sensor, slots, np.inf if reach is None else reach)
    return np.where(era[last_logged(sensor)] == era, held, np.nan)


def median_step(times: Ints, values: Floats, sparse: bool) -> int | None:
    """The median interval. Where tags take turns, it is the interval between a tag's own readings."""
    intervals = np.diff(times)
    some = slice(None, None, max(1, len(times) // 1000))
    if sparse or np.mean([np.isnan(sensor[some]) for sensor in by_sensor(values)]) > 0.25:
        stride = max(1, values.size // (50 * _ENOUGH))
        own = np.concatenate([np.diff(times[~np.isnan(sensor)])[::stride] for sensor in by_sensor(values)])
        intervals = own if len(own) else intervals
    return usual_step(intervals, _SECOND)


def _phase_of(times: Ints, step: int) -> int:
    """Where in each step the grid's tick falls: with the readings, or just after them if they jitter."""
    offsets = times[:: max(1, len(times) // _ENOUGH)] % step
    distinct, counts = np.unique(offsets, return_counts=True)
    usual = int(distinct[counts.argmax()])
    if counts.max() >= 0.9 * len(offsets):
        return usual
    around = (offsets - usual + step // 2) % step - step // 2
    early, late = np.quantile(around, [0.01, 0.99], method="nearest")
    if late - early > step / 4:
        return usual if counts.max() > len(offsets) / 2 else 0
    # A tick amid the jitter would find two readings in one step and none in the next.
    grain = _SECOND if step >= 20 * _SECOND else max(1, step // 100)
    return int(-(-(usual + late) // grain) * grain % step)


def _is_slow(logged: Flags, sparse: bool) -> bool:
    """Whether a sensor is logged on change or at a lower rate, rather than missing now and then.

    `logged` covers the ticks at which anything was logged.
    """
    ticks = np.flatnonzero(logged[:-1])
    if not len(ticks) or (~logged).sum() < 3:
        return False
    silent_after = float((~logged[ticks + 1]).mean())
    return silent_after > (0.15 if sparse else 0.5)


def _reach_of(ticks: Ints, max_gap: int) -> int | None:
    """For how many ticks a slow sensor's reading stands: `max_gap` of its own steps; None if it logs on change."""
    intervals = np.diff(ticks)
    if len(intervals) < 3:
        return None
    usual = np.median(intervals)
    regular = (np.abs(intervals - usual) <= usual / 10).mean() >= 0.9
    return int((max_gap + 1) * usual) - 1 if regular else None
