"""The rows that detectors learn from, on disk."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.cleaning.cleaner import Cleaner
from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.files import read_json, write_json
from plantwatch.models.core.serialization import load_state, save_state
from plantwatch.models.detectors.base import Detector
from plantwatch.models.detectors.factory import make_detector
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.preprocessing.preprocessor import Preprocessor
from plantwatch.models.scoring.prepared_data import PreparedData
from plantwatch.models.timeseries.training_data import Rows
from plantwatch.project.artifacts.parquet import Matrix, write_matrix
from plantwatch.project.settings import ProjectSettings

_SPANS = ("fit", "calibration", "validation")


def write_prepared(folder: Path, prepared: PreparedData, beat: int | None) -> None:
    cleaning = {"cleaning": prepared.cleaner.state()} if prepared.cleaner else {}
    save_state(folder / "steps", {"preprocessing": prepared.preprocessing.state()} | cleaning)
    shape = {"sensors": len(prepared.preprocessing.sensors), "beat": beat, "traits": asdict(prepared.hints)}
    write_json(folder / "shape.json", shape)
    for span in _SPANS:
        rows = getattr(prepared, span)
        write_matrix(folder / f"{span}.parquet", [rows.values], prepared.preprocessing.sensors, np.float32)
        pd.DataFrame({"recording": rows.recording}).to_parquet(folder / f"{span}-recordings.parquet")


def untrained_detector(folder: Path, settings: ProjectSettings, name: str) -> Detector[Any]:
    """Make the detector `name`, with settings that suit the prepared rows in `folder`."""
    shape = read_json(folder / "shape.json")
    own = settings.of_detector(name, shape["beat"], WindowHints(**shape["traits"]))
    return make_detector(settings.kind(name), own, shape["sensors"])


def read_recordings(folder: Path, span: str = "fit") -> Ints:
    return pd.read_parquet(folder / f"{span}-recordings.parquet")["recording"].to_numpy()


def read_prepared(folder: Path) -> PreparedData:
    def rows(span: str) -> Rows:
        values = Matrix(folder / f"{span}.parquet")
        return Rows(values.rows(np.arange(len(values))), read_recordings(folder, span))

    saved, (fit, calibration, validation) = load_state(folder / "steps"), map(rows, _SPANS)
    cleaner = Cleaner.from_state(*saved["cleaning"]) if "cleaning" in saved else None
    preprocessing = Preprocessor.from_state(*saved["preprocessing"])
    return PreparedData(preprocessing, fit, calibration, validation, cleaner)
