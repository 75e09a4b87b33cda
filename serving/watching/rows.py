"""Decides when a live row is whole, and puts it on the monitor's time grid. Times are in microseconds.

A row is given out as soon as every sensor has reported for it. Otherwise it waits:

- for sensors that send only changes, until the row's time has passed, and nothing has come for it in a second.
  Their last values stand.
- for a missing sensor or row, until the source is `ingest.max_gap` steps further (at least three), or that long has
  passed (at most a minute).

A source's `wait`, such as `wait: 5min`, replaces both limits. Lateness goes by the source's times, so a replay of old
rows works. `progress` keeps a wrong clock from moving those times.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.timeseries.grid import Clock, bridge, hold, last_logged
from plantwatch.serving.watching.progress import Progress
from plantwatch.sources.exports.times.timestamps import SECOND

NEVER = -(2**62)
SETTLE_SECONDS = 1.0  # for the changes of one time to arrive
MAX_PATIENCE_SECONDS = 60.0


@dataclass(frozen=True)
class Grid:
    sensors: tuple[str, ...]
    clock: Clock
    max_gap: int
    held: Mapping[str, int | None]
    """The sensors that are logged slowly, each with the most steps for which a reading stands."""
    wait: int | None = None
    """How long to wait for a late reading, if the user has chosen."""
    has_times: bool = True

    @property
    def step(self) -> int:
        return self.clock.step

    @property
    def lateness(self) -> int:
        """How far the source's time may pass a row before the row is given out as it is."""
        return self.wait or max(self.max_gap, 3) * self.step

    @property
    def patience(self) -> float:
        """The same limit in real seconds."""
        return self.wait / SECOND if self.wait else min(self.lateness / SECOND, MAX_PATIENCE_SECONDS)

    @property
    def settling(self) -> float:
        """The seconds without a further reading after which a row's changes are taken to be all there."""
        return self.patience if self.wait else min(SETTLE_SECONDS, self.patience)

    @property
    def lasting(self) -> list[str]:
        """The sensors whose readings stand until the next, however long that takes."""
        return [name for name in self.sensors if self.held.get(name, 0) is None]

    def ticks(self, times: Ints) -> Ints:
        """For each time, the first tick at or after it."""
        return self.clock.times(self.clock.slots_after(times))

    @property
    def context(self) -> int:
        """How long before a row readings can still matter to it, but for those that are `lasting`."""
        return self.step * (self.max_gap + 2 + max((steps or 0 for steps in self.held.values()), default=0))


class Points(NamedTuple):
    """Readings of the grid's sensors, in the order of their arrival."""

    times: Ints
    columns: Ints
    values: Floats
    """BAD_READING for a bad one."""

    def take(self, rows: Flags | Ints) -> "Points":
        return Points(self.times[rows], self.columns[rows], self.values[rows])

    def plus(self, other: "Points") -> "Points":
        return Points(*map(np.concatenate, zip(self, other, strict=True)))  # type: ignore[arg-type]


NO_POINTS = Points(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


class GridRows(NamedTuple):
    ticks: Ints
    values: Floats
    """[rows, sensors]"""
    recording: Ints


class RowBuilder:
    def __init__(self, grid: Grid, progress: Progress, after: int = NEVER) -> None:
        """Rows up to the time `after` are not wanted. Their readings only set the values that stand."""
        self.grid, self.given_until = grid, after
        self.pending, self.progress = NO_POINTS, progress
        count = len(grid.sensors)
        self._reach = np.array([grid.held.get(name, 0) for name in grid.sensors], dtype=np.float64)
        """For how many steps each sensor's reading stands."""
        self._reach[np.isnan(self._reach)] = np.inf
        self._times, self._values = np.full(count, NEVER), np.full(count, np.nan)
        """Each sensor's last reading up to `given_until`."""
        self._is_fast = np.zeros(count, dtype=bool)
        """Whether a sensor has had several readings in one step."""
        self._heard = np.full(count, NEVER)
        """The time of each sensor's last reading to arrive."""
        self._filling: deque[tuple[float, int]] = deque()
        """For each recent delivery, when it came and the first row that it added to."""
        self._last_row: tuple[int, Floats] | None = None
        self._first_tick: int | None = None

    def add(self, points: Points, on_change: bool, now: float) -> None:
        if on_change:
            self._reach[points.columns] = np.inf
        is_old = points.times <= self.given_until
        if is_old.any():
            old = points.take(is_old & (points.times > self._times[points.columns]))
            old = old.take(_preferred_last(old))
            self._times[old.columns], self._values[old.columns] = old.times, old.values
            points = points.take(~is_old)
        if len(points.times):
            self.pending = self.pending.plus(points)
        grid = self.grid
        if len(fresh := points.times[points.times != self._heard[points.columns]]):
            self._filling.append((now, int(grid.ticks(fresh.min()))))
        self._heard[points.columns] = points.times
        while self._filling and self._filling[0][0] < now - 2 * grid.patience:
            self._filling.popleft()
        self.progress.observe(points.times, self.pending.times, now)

    def due(self, now: float, alive_until: int | None = None, is_timed: bool = True) -> GridRows | None:
        """The rows that need not wait longer, if all that had arrived by `now` has been added.

        Unless `is_timed`, real time does not count, as while history is read.
        """
        grid, newest = self.grid, self.progress.newest
        if newest is None or not len(self.pending.times):
            return None
        settled = overdue = newest - grid.lateness
        if is_timed:
            quiet_since = now - grid.settling
            filling = [tick - 1 for arrived, tick in self._filling if arrived > quiet_since]
            passed = min([self.progress.time_at(quiet_since) or NEVER, *filling])
            settled = max(passed, alive_until or NEVER)
            overdue = max(min(overdue, settled), self.progress.time_at(now - grid.patience) or NEVER)
        return self._give(int(grid.ticks(np.array(newest))), settled, overdue)

    def finish(self) -> GridRows | None:
        """The rows up to the source's time, at the end of a run. The last waits if more may still come for it."""
        if (newest := self.progress.newest) is None:
            return None
        last = int(self.grid.ticks(np.array(newest)))
        return self._give(last, newest, last - 1)

    def through(self, tick: int) -> GridRows | None:
        """All rows up to `tick`, as they are."""
        return self._give(tick, tick, tick)

    def _give(self, last_tick: int, settled: int, overdue: int) -> GridRows | None:
        """Give out rows up to `last_tick`. Nothing more is expected up to `overdue`, nor any change up to `settled`."""
        grid, ticks_of_points = self.grid, self.grid.ticks(self.pending.times)
        points = self.pending.take(ticks_of_points <= last_tick)
        if not len(points.times):
            return None
        points = points.take(_preferred_last(points))
        ticks, rows = np.unique(grid.ticks(points.times), return_inverse=True)
        times, values = (
            np.full((len(ticks), len(grid.sensors)), NEVER),
            np.full((len(ticks), len(grid.sensors)), np.nan),
        )
        times[rows, points.columns], values[rows, points.columns] = points.times, points.values
        self._is_fast[points.columns[points.times < times[rows, points.columns]]] = True
        count = int(np.argmin(np.append(self._are_ready(ticks, times, settled) | (ticks <= overdue), False)))
        before = np.append(self.given_until, ticks[:-1])
        # A row that has not come may be late. A sensor that sends only changes leaves such gaps all the time.
        is_after_gap = (ticks - before > grid.step) & (before > NEVER)
        is_awaited = is_after_gap & (ticks - grid.step > (overdue if (self._reach == 0).any() else settled))
        is_awaited[0] &= self._last_row is not None
        if not (count := min(count, int(np.argmax(np.append(is_awaited, True))))):
            return None
        self.given_until = int(ticks[count - 1])
        self._first_tick = int(ticks[0]) if self._first_tick is None else self._first_tick
        self.pending = self.pending.take(ticks_of_points > self.given_until)
        return self._bridged(ticks[:count], self._held(ticks[:count], times[:count], values[:count]))

    def _are_ready(self, ticks: Ints, times: Ints, settled: int) -> Flags:
        """Whether each row has all that can be expected. `times` [rows, sensors] are those of its latest readings."""
        grid, tick = self.grid, ticks[:, None]
        is_there, is_regular = times > NEVER, self._reach == 0
        # The grid's phase lets readings jitter by a quarter of a step.
        is_last = (times == tick) | (
            is_regular & ~self._is_fast & (times >= tick - grid.step // 4) & (self._times > NEVER)
        )
        has_moved_on = times.max(axis=0) > tick
        start = ticks[0] if self._first_tick is None else self._first_tick
        heard = np.maximum(np.maximum.accumulate(times), np.maximum(self._times, start))
        is_dead = is_regular & (heard < tick - grid.lateness)
        is_whole = (is_there | ~is_regular | is_dead).all(axis=1)
        is_final = (is_last | (has_moved_on & is_there) | is_dead).all(axis=1)
        return np.asarray(is_final | (is_whole & (ticks <= settled)))

    def _held(self, ticks: Ints, times: Ints, values: Floats) -> Floats:
        """Fill in the readings that still stand, and remember the last ones."""
        times, values = np.vstack([self._times, times]).T, np.vstack([self._values, values]).T
        last = last_logged(values)[:, -1:]
        self._times, self._values = (np.take_along_axis(each, last, 1)[:, 0] for each in (times, values))
        slots, logged = map(self.grid.clock.slots_after, (np.append(ticks[0], ticks), times))
        held = hold(values, slots, self._reach[:, None], logged)[:, 1:].T
        return np.where(np.isfinite(held), held, np.nan)

    def _bridged(self, ticks: Ints, values: Floats) -> GridRows:
        """Repeat a row through a short gap after it."""
        clock, last_row, self._last_row = self.grid.clock, self._last_row, (int(ticks[-1]), values[-1].copy())
        if last_row:
            ticks, values = np.append(last_row[0], ticks), np.vstack([last_row[1], values])
        slots, new = clock.slots_after(ticks), slice(1 if last_row else 0, None)
        rows = bridge(slots, self.grid.max_gap)
        return GridRows(clock.times(rows.slots(slots))[new], values[rows.rows[new]], rows.recording[new])


def _preferred_last(points: Points) -> Ints:
    """An order in which each sensor's latest reading comes last. Of those for one time, that is the first good one."""
    return np.lexsort((-np.arange(len(points.times)), np.isfinite(points.values), points.times))
