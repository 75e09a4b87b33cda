"""Readings and whole histories as Parquet, written and read one row group at a time to limit memory."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from plantwatch.models.core.arrays import Flags, Floats, Ints, stretches
from plantwatch.models.core.files import read_json, write_json
from plantwatch.models.timeseries.history import History
from plantwatch.sources.disk_arrays import release

GROUP_CELLS, MIN_GROUP_ROWS = 2**22, 4096


def write_matrix(file: Path, parts: Iterable[Floats], names: Sequence[str], dtype: type = np.float64) -> None:
    """Write blocks of [rows, names]. pandas' metadata is left out, since it treats some column names specially."""
    schema = pa.schema([(name, pa.from_numpy_dtype(dtype)) for name in names])
    size = max(MIN_GROUP_ROWS, GROUP_CELLS // len(names))
    # LZ4 makes readings as small as the default, Snappy, does, and is read several times faster.
    with pq.ParquetWriter(
        file, schema, compression="lz4", use_dictionary=False, write_statistics=False
    ) as writer:
        for values in parts:
            for start in range(0, len(values), size):
                writer.write_table(pa.table(list(values[start : start + size].T), schema=schema))
                release()


class Matrix:
    """A Parquet file of readings. It stays open, so it can still be read after a later run has replaced it."""

    def __init__(self, file: Path) -> None:
        self._source = source = pq.ParquetFile(file)
        self.names: list[str] = source.schema_arrow.names
        self._dtype = source.schema_arrow.types[0].to_pandas_dtype()
        sizes = [source.metadata.row_group(group).num_rows for group in range(source.num_row_groups)]
        self._starts = np.cumsum([0, *sizes])
        self._group = lru_cache(maxsize=2)(lambda group: _as_array(source.read_row_group(group)))

    def __len__(self) -> int:
        return int(self._starts[-1])

    def rows(self, positions: Ints, names: Sequence[str] | None = None) -> Floats:
        """The readings at increasing row `positions`, as [positions, names]. A name that the file lacks is all NaN."""
        values = np.empty((len(positions), len(self.names)), dtype=self._dtype)
        groups = np.searchsorted(self._starts, positions, side="right") - 1
        for run in stretches(groups):
            group = int(groups[run.start])
            values[run] = self._group(group).take(positions[run] - self._starts[group], axis=1).T
        if names is None or list(names) == self.names:
            return values
        places = {name: place for place, name in enumerate(self.names)}
        padded = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)
        return padded[:, [places.get(name, -1) for name in names]]

    def columns(self, names: Sequence[str]) -> dict[str, Floats]:
        # By number, since pyarrow reads a dot in a name as a path into a nested column.
        return {name: self._source.reader.read_column(self.names.index(name)).to_numpy() for name in names}


def _as_array(table: pa.Table) -> Floats:
    """[columns, rows]."""
    return np.stack([column.to_numpy() for column in table.columns])


def write_history(folder: Path, history: History) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_matrix(folder / "readings.parquet", [history.readings.to_numpy()], history.sensors)
    marks = history.marks.astype({"recording": np.int32, "label": np.int16})
    marks.rename_axis("time").to_parquet(folder / "marks.parquet", index=True)
    step = None if history.step is None else pd.Timedelta(history.step).value
    write_json(folder / "grid.json", {"step_ns": step, "beat": history.beat})


class StoredHistory:
    """A History in a folder. Its readings stay on disk until they are asked for."""

    def __init__(self, folder: Path) -> None:
        marks, grid = pd.read_parquet(folder / "marks.parquet"), read_json(folder / "grid.json")
        step = grid["step_ns"] and pd.Timedelta(grid["step_ns"])
        self.outline = History(pd.DataFrame(index=marks.index), marks, step, grid["beat"])
        """The history's times, recordings and labels, without its readings."""
        self.readings = Matrix(folder / "readings.parquet")

    def take(self, keep: Flags) -> History:
        """The rows in `keep`, with their readings."""
        taken, values = self.outline.take(keep), self.readings.rows(np.flatnonzero(keep))
        readings = pd.DataFrame(values, taken.marks.index, self.readings.names, copy=False)
        return replace(taken, readings=readings)
