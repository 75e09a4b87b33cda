"""A History on disk, as a folder of Parquet files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from plantwatch.models.arrays import Floats
from plantwatch.models.files import read_json, write_json
from plantwatch.models.history import History

ROW_GROUP = 2**17


def write_matrix(file: Path, values: Floats, names: list[str]) -> None:
    """Columns under their own names, with none of pandas' metadata, which gives some names a meaning."""
    table = pa.table(list(values.T), names=names)
    pq.write_table(table, file, row_group_size=ROW_GROUP, use_dictionary=False)


def read_matrix(file: Path) -> tuple[Floats, list[str]]:
    with pq.ParquetFile(file) as source:
        names, start = source.schema_arrow.names, 0
        values = np.empty((source.metadata.num_rows, len(names)), order="F")
        for group in range(source.num_row_groups):
            table = source.read_row_group(group)
            for place, column in enumerate(table.columns):
                values[start : start + len(table), place] = column.to_numpy()
            start += len(table)
    return values, names


def write_history(folder: Path, history: History) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_matrix(folder / "readings.parquet", history.readings.to_numpy(), history.sensors)
    history.marks.rename_axis("time").to_parquet(folder / "marks.parquet", index=True)
    step = None if history.step is None else pd.Timedelta(history.step).value
    write_json(folder / "grid.json", {"step_ns": step, "beat": history.beat})


def read_history(folder: Path, with_readings: bool = True) -> History:
    marks, grid = pd.read_parquet(folder / "marks.parquet"), read_json(folder / "grid.json")
    values, names = read_matrix(folder / "readings.parquet") if with_readings else (None, [])
    readings = pd.DataFrame(values, index=marks.index, columns=names, copy=False)
    return History(readings, marks, grid["step_ns"] and pd.Timedelta(grid["step_ns"]), grid["beat"])
