"""The rows that detectors learn from, on disk."""

from pathlib import Path

import numpy as np
import pandas as pd

from plantwatch.models.files import read_json, write_json
from plantwatch.models.prepared import Prepared
from plantwatch.models.preprocessing import Preprocessing
from plantwatch.models.storage import load_parts, save_parts
from plantwatch.models.training import Rows
from plantwatch.project.matrices import Matrix, write_matrix

_SPANS = ("fit", "calibration", "validation")


def write_prepared(folder: Path, prepared: Prepared, beat: int | None) -> None:
    save_parts(folder / "steps", {"preprocessing": prepared.preprocessing.parts()})
    write_json(folder / "shape.json", {"sensors": len(prepared.preprocessing.sensors), "beat": beat})
    for span in _SPANS:
        rows = getattr(prepared, span)
        write_matrix(folder / f"{span}.parquet", [rows.values], prepared.preprocessing.sensors, np.float32)
        pd.DataFrame({"recording": rows.recording}).to_parquet(folder / f"{span}-recordings.parquet")


def read_shape(folder: Path) -> tuple[int, int | None]:
    """The number of sensors, and the ticks in a beat."""
    shape = read_json(folder / "shape.json")
    return shape["sensors"], shape["beat"]


def read_recordings(folder: Path, span: str) -> pd.Series:
    return pd.read_parquet(folder / f"{span}-recordings.parquet")["recording"]


def read_prepared(folder: Path) -> Prepared:
    rows = []
    for span in _SPANS:
        values = Matrix(folder / f"{span}.parquet")
        rows.append(Rows(values.rows(np.arange(len(values))), read_recordings(folder, span).to_numpy()))
    return Prepared(Preprocessing.from_parts(*load_parts(folder / "steps")["preprocessing"]), *rows)
