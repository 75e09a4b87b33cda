"""Telemetry of the SMAP satellite and the Mars Science Laboratory: train/X.npy and test/X.npy for each channel.

Pass one channel's file, from either folder. The other one and `labeled_anomalies.csv` are copied too. The test file
is the test span, and the training rows count as normal.

The one sensor is `signal`, the first column. The other columns are commands to the spacecraft; to keep them, set
`ingest.keep_columns` to `command_*`. P-2 is listed twice and gets the anomalies of both lines. T-10 has no labels.
"""

import csv
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.layouts.file_search import check_one_series, first_file, folder_of, near, with_suffix
from plantwatch.sources.layouts.numeric_files import (
    FETCH_AGAIN,
    labels_at,
    matches,
    read_text,
    select_sensors,
    table_without_times,
    train_then_test,
)
from plantwatch.sources.settings import IngestSettings
from plantwatch.sources.table import LayoutData, Table

ANOMALIES = "labeled_anomalies.csv"
SIGNAL = "signal"


@dataclass(frozen=True)
class Telemetry:
    spacecraft: str
    anomalies: list[tuple[int, int]]
    """First and last rows of the test file, counted from 0. They may overlap."""


def read_channels(path: Path) -> dict[str, Telemetry]:
    """Read the labels of every channel. One that is listed twice, as P-2 is, gets the anomalies of both lines."""
    channels: dict[str, Telemetry] = {}
    for line, row in enumerate(csv.DictReader(read_text(path).splitlines()), 2):
        try:
            anomalies = [(int(first), int(last)) for first, last in json.loads(row["anomaly_sequences"])]
            channels.setdefault(row["chan_id"], Telemetry(row["spacecraft"], [])).anomalies.extend(anomalies)
        except (KeyError, ValueError, TypeError):
            raise PlantwatchError(
                f"{path}, line {line}: has no chan_id, spacecraft and anomaly_sequences. {FETCH_AGAIN}"
            ) from None
    return channels


def read_channel(path: Path, anomalies: Path | None = None, commands: bool = False) -> Table:
    """Read one training or test file. The columns of commands to the spacecraft are kept only with `commands`."""
    values = _read_array(path)
    sensors = [SIGNAL, *(f"command_{number}" for number in range(1, values.shape[1]))]
    anomalies = anomalies or _find_anomalies(path)
    if folder_of(path) == "train":
        table = table_without_times(path, values, sensors, labels_at(len(values)))
    elif anomalies is None:
        note = f"has no labels, since {ANOMALIES} was not found."
        table = table_without_times(path, values, sensors, None, note)
    elif channel := read_channels(anomalies).get(path.stem):
        if any(not 0 <= first < len(values) for first, _ in channel.anomalies):
            raise PlantwatchError(
                f"{path}: has {len(values):,} rows, but {anomalies} has an anomaly outside them. "
                "Keep training files in a folder named train, and test files whole."
            )
        table = table_without_times(path, values, sensors, labels_at(len(values), channel.anomalies))
    else:
        warning = f"{path}: has no labels, since {anomalies} does not list the channel {path.stem}."
        table = replace(table_without_times(path, values, sensors, None), warnings=(warning,))
    return table if commands else select_sensors(table, [SIGNAL])


def read_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    anomalies = first_file(file for file in files if file.name == ANOMALIES)
    training: list[Table] = []
    test: list[Table] = []
    for file in _arrays(files):
        table = read_channel(file, anomalies, commands=True)
        kept = [name for name in table.readings if name == SIGNAL or matches(name, settings.keep_columns)]
        (training if folder_of(file) == "train" else test).append(select_sensors(table, kept))
    return train_then_test(training, test, settings)


def companions(files: Sequence[Path]) -> list[Path]:
    array = _arrays(files)[0]
    anomalies = first_file(file for file in files if file.name == ANOMALIES) or _find_anomalies(array)
    twins = [near(array, "..", folder, array.name) for folder in ("train", "test")]
    return [*twins, anomalies] if anomalies else twins


def _arrays(files: Sequence[Path]) -> list[Path]:
    arrays = with_suffix(files, (".npy",), "a channel's files, such as train/P-1.npy and test/P-1.npy")
    check_one_series((file.stem for file in arrays), "channels", arrays[0])
    return arrays


def _find_anomalies(array: Path) -> Path | None:
    """Look for the labels file in the data set's own tree, and in the folders beside the array's."""
    usual = [near(array, place, ANOMALIES) for place in ("..", ".", "../..")]
    return first_file(usual) or first_file(sorted(near(array, "..").glob(f"*/{ANOMALIES}")))


def _read_array(path: Path) -> Floats:
    try:
        # Mapped, so that a damaged header cannot ask for more memory than the file holds.
        values = np.array(np.lib.format.open_memmap(path, mode="r"), dtype=np.float64)
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise PlantwatchError(
            f"{path}: cannot be read as a NumPy array of numbers ({error}). {FETCH_AGAIN}"
        ) from None
    if values.ndim not in (1, 2) or not values.size:
        raise PlantwatchError(f"{path}: has the shape {values.shape}, not rows by columns. {FETCH_AGAIN}")
    return values.reshape(len(values), -1)
