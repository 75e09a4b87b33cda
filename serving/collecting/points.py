"""Reads a batch as the project reads an export: its sensors' names, its states, its codes and its time zone."""

from datetime import timedelta

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.monitor import Monitor
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.serving.collecting.batch import Batch, Sensors
from plantwatch.serving.collecting.plant_time import PlantTime
from plantwatch.serving.collecting.rows import NO_POINTS, Grid, Points
from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.shapes.wide import is_ignored
from plantwatch.sources.exports.values.missing_codes import are_codes
from plantwatch.sources.exports.values.readings import state_of
from plantwatch.sources.merge import BAD_READING
from plantwatch.sources.settings import AUTO, names


def grid_of(monitor: Monitor, reader: ProjectReader, wait: timedelta | None) -> Grid:
    """The grid that `monitor` was trained on."""
    clock = monitor.scorer.clock
    if clock is None:
        raise PlantwatchError(
            "The monitor was trained on rows without times, so it cannot follow a connected source. Train it on "
            "readings with times, such as those that `plantwatch collect` keeps."
        )
    held = (reader.decisions or {}).get("held", {})
    if reader.settings.hold != AUTO:
        wanted = set(map(str.casefold, names(reader.settings.hold)))
        held = {name: None for name in monitor.sensors if name.casefold() in wanted or "*" in wanted}
    microseconds = wait // timedelta(microseconds=1) if wait else None
    max_gap = monitor.scorer.preprocessing.max_gap
    return Grid(tuple(monitor.sensors), clock.step // 1000, clock.phase // 1000, max_gap, held, microseconds)


class PointReader:
    def __init__(self, grid: Grid, reader: ProjectReader, sensors: Sensors, time: PlantTime) -> None:
        self.grid, self.columns = grid, pd.Index(grid.sensors, dtype=object)
        self.is_on_change = False
        self._sensors, self._time = sensors, time
        self._context = ReadContext("", reader.settings, reader.decisions or {})
        places = {name: place for place, name in enumerate(grid.sensors)}
        self._places = {name.casefold(): place for name, place in places.items()} | places
        self._columns: Ints = np.zeros(0, dtype=np.int64)
        """The column of each of the source's sensors, or -1."""
        self._lowest, self._is_analogue = np.zeros(len(places)), np.zeros(len(places), dtype=bool)

    @property
    def is_zoned(self) -> bool:
        return bool(self._time.is_zoned)

    @property
    def names(self) -> list[str]:
        """The source's sensors so far, spelt as the monitor has them."""
        return [
            self.grid.sensors[column] if column >= 0 else name
            for name, column in zip(self._sensors.names, self._columns, strict=False)
            if column >= 0 or not is_ignored(name, self._context)
        ]

    def time_of(self, moment: pd.Timestamp) -> int:
        """A time with a zone as one of the project's."""
        return int(self._time.converted(np.array([moment.value // 1000]), True)[0])

    def read(self, batch: Batch) -> Points:
        """The readings of the grid's sensors."""
        if not len(batch):
            return NO_POINTS
        if self._time.is_zoned is None:  # without a project, the source decides
            self._time.is_zoned = batch.form.is_zoned
        if added := self._sensors.names[len(self._columns) :]:
            found = [self._places.get(name, self._places.get(name.casefold(), -1)) for name in added]
            self._columns = np.append(self._columns, found)
        self.is_on_change = batch.form.shape == "changes"
        batch = batch.take(self._columns[batch.sensors] >= 0)
        columns, values = self._columns[batch.sensors], batch.values
        values = np.where(are_codes(values, self._lowest[columns], self._context), BAD_READING, values)
        np.minimum.at(self._lowest, columns, values)
        self._is_analogue[columns[np.isfinite(values) & (values != 0) & (np.abs(values) != 1)]] = True
        words = np.flatnonzero(batch.words.astype(bool) & ~self._is_analogue[columns])
        states = {word: state_of(word, self._context) for word in set(batch.words[words])}
        values[words] = [states[word] for word in batch.words[words]]
        return Points(self._time.converted(batch.times, batch.form.is_zoned), columns, values)
