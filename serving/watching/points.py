"""Reads a batch as the project reads an export: its sensors' names, its states, its codes and its time zone."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.grid import Clock
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.serving.collecting.connection import Connection
from plantwatch.serving.watching.rows import NEVER, NO_POINTS, Grid, Points
from plantwatch.sources.exports import vocabulary
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.shapes.wide import is_ignored
from plantwatch.sources.exports.values.missing_codes import are_codes
from plantwatch.sources.exports.values.readings import state_of
from plantwatch.sources.exports.vocabulary import normalise
from plantwatch.sources.live.files.source import NUMBERED, RECORDING
from plantwatch.sources.live.newest import MAX_STRAYS
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import AUTO, names
from plantwatch.store.readings.batch import Batch, Sensors, widened
from plantwatch.store.readings.plant_time import PlantTime

LATELY_GAPS = (
    10  # a sensor that the monitor does not know counts until it is silent for this many times `max_gap`
)


def grid_of(
    monitor: Monitor, reader: ProjectReader, connection: Connection, file_clock: Clock | None
) -> Grid:
    """The grid that `monitor` was trained on. A file's rows come on one already, with their held values."""
    clock, max_gap = monitor.scorer.clock, monitor.scorer.preprocessing.max_gap
    wait = connection.wait // timedelta(microseconds=1) if connection.wait else None
    if connection.is_export:
        has_times = file_clock not in (None, NUMBERED)
        sensors = monitor.sensors if has_times else (*monitor.sensors, RECORDING)
        return Grid(tuple(sensors), file_clock or NUMBERED, max_gap, {}, wait, has_times)
    if clock is None:
        raise PlantwatchError(
            "The monitor was trained on rows without times, so it cannot follow a connected source. Train it on "
            "readings with times, such as those that `plantwatch collect` keeps."
        )
    held = (reader.decisions or {}).get("held", {})
    if reader.settings.hold != AUTO:
        wanted = set(map(str.casefold, names(reader.settings.hold)))
        held = {name: None for name in monitor.sensors if name.casefold() in wanted or "*" in wanted}
    return Grid(tuple(monitor.sensors), Clock(clock.step // 1000, clock.phase // 1000), max_gap, held, wait)


class PointReader:
    def __init__(
        self, grid: Grid, reader: ProjectReader, sensors: Sensors, time: PlantTime, has_codes: bool
    ) -> None:
        """Unless it `has_codes`, the reader of exports has taken those out already."""
        self.grid, self._has_codes = grid, has_codes
        self.columns = pd.Index([name for name in grid.sensors if name != RECORDING], dtype=object)
        self._sensors, self._time = sensors, time
        self._context = ReadContext("", reader.settings, reader.decisions or {})
        places = {name: place for place, name in enumerate(grid.sensors)}
        self._places = {name.casefold(): place for name, place in places.items()} | places
        self._columns: Ints = np.zeros(0, dtype=np.int64)
        """The column of each of the source's sensors, or -1."""
        self._lowest, self._is_analogue = np.zeros(len(places)), np.zeros(len(places), dtype=bool)
        self._counts = self._last_number = np.zeros(0, dtype=np.int64)
        """For each of the source's sensors, how many readings it has sent, and when it last sent a number."""

    @property
    def names(self) -> list[str]:
        """The sensors that the source has sent, spelt as the monitor has them."""
        heard = np.flatnonzero(self._counts).tolist()
        known = [self.grid.sensors[self._columns[sensor]] for sensor in heard if self._columns[sensor] >= 0]
        return [*known, *self._unknown(self._counts > 0)]

    def unwatched(self, newest: int) -> tuple[str, ...]:
        """The sensors that keep sending numbers, but that the monitor does not know."""
        since = newest - LATELY_GAPS * self.grid.lateness
        return tuple(self._unknown((self._counts > MAX_STRAYS) & (self._last_number >= since)))

    def read(self, batch: Batch) -> Points:
        """The readings of the grid's sensors."""
        if not len(batch):
            return NO_POINTS
        if self._time.is_zoned is None:  # without a project, the source decides
            self._time.is_zoned = batch.form.is_zoned
        if added := self._sensors.names[len(self._columns) :]:
            found = [self._places.get(name, self._places.get(name.casefold(), -1)) for name in added]
            self._columns = np.append(self._columns, found)
        batch = replace(batch, times=self._time.converted(batch.times, batch.form.is_zoned))
        count, is_number = len(self._columns), np.isfinite(batch.values)
        self._counts = widened(self._counts, count, 0) + np.bincount(batch.sensors, minlength=count)
        self._last_number = widened(self._last_number, count, NEVER)
        np.maximum.at(self._last_number, batch.sensors[is_number], batch.times[is_number])
        batch = batch.take(self._columns[batch.sensors] >= 0)
        columns, values = self._columns[batch.sensors], batch.values
        if self._has_codes:
            values = np.where(are_codes(values, self._lowest[columns], self._context), BAD_READING, values)
        np.minimum.at(self._lowest, columns, values)
        self._is_analogue[columns[np.isfinite(values) & (values != 0) & (np.abs(values) != 1)]] = True
        words = np.flatnonzero(batch.words.astype(bool) & ~self._is_analogue[columns])
        states = {word: state_of(word, self._context) for word in set(batch.words[words])}
        values[words] = [states[word] for word in batch.words[words]]
        return Points(batch.times, columns, values)

    def _unknown(self, among: Flags) -> list[str]:
        """Labels and ignored columns are not meant to be watched."""
        labels = vocabulary.LABEL | vocabulary.OTHER_LABELS | {normalise(self._context.settings.label_column)}
        found = (
            self._sensors.names[sensor]
            for sensor in np.flatnonzero(among & (self._columns[: len(among)] < 0))
        )
        return [name for name in found if not (is_ignored(name, self._context) or normalise(name) in labels)]
