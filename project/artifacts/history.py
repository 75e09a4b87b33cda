"""A History on disk, as a folder of Parquet files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.files import read_json, write_json
from plantwatch.models.timeseries.history import History
from plantwatch.project.artifacts.parquet import Matrix, write_matrix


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
        return replace(
            taken, readings=pd.DataFrame(values, taken.marks.index, self.readings.names, copy=False)
        )
