"""The Server Machine Dataset: for each machine, a file of one name in each of four folders.

Pass one machine's file, from `train` or `test`. The other one and that in `test_label` are copied too. The test
file is the test span.

The sensors are `metric_1` to `metric_38`, numbered as in `interpretation_label`. The folders' names tell the files
apart, so keep them. Training rows count as normal.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.layouts.file_search import (
    check_one_series,
    first_file,
    folder_of,
    near,
    with_suffix,
    wrong_files_error,
)
from plantwatch.sources.layouts.numeric_files import (
    FETCH_AGAIN,
    labels_at,
    read_matrix,
    read_text,
    table_without_times,
    train_then_test,
)
from plantwatch.sources.settings import IngestSettings
from plantwatch.sources.table import LayoutData, Table

TRAIN, TEST, LABELS, CAUSES = "train", "test", "test_label", "interpretation_label"

_EXPECTED = "a machine's readings, such as train/machine-1-1.txt and test/machine-1-1.txt"
_CAUSE = re.compile(r"(\d+)-(\d+):(\d+(?:,\d+)*)")


@dataclass(frozen=True)
class Cause:
    start: int
    end: int
    """Rows of the test file, as published. They agree with the labels only roughly."""
    sensors: tuple[str, ...]


def read_machine(path: Path, labels: Path | None = None) -> Table:
    """Read one training or test file. Test labels come from the file `labels`, or from its usual place."""
    values = read_matrix(path)
    sensors = [f"metric_{number}" for number in range(1, values.shape[1] + 1)]
    if folder_of(path) == TRAIN:
        return table_without_times(path, values, sensors, labels_at(len(values)))
    labels = labels or first_file([near(path, "..", LABELS, path.name)])
    if labels is None:
        note = f"has no labels, since {LABELS}/{path.name} was not found."
        return table_without_times(path, values, sensors, None, note)
    flags = read_matrix(labels)
    if flags.shape != (len(values), 1) or not np.isin(flags, (0, 1)).all():
        raise PlantwatchError(
            f"{labels}: should hold a 0 or a 1 for each of the {len(values):,} rows of {path}, "
            f"and has {len(flags):,} lines. {FETCH_AGAIN}"
        )
    return table_without_times(path, values, sensors, flags[:, 0].astype(np.int64))


def read_causes(path: Path) -> list[Cause]:
    """Read the metrics behind each incident from a file in interpretation_label."""
    causes = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if cause := _CAUSE.fullmatch(line.strip()):
            sensors = tuple(f"metric_{metric}" for metric in cause[3].split(","))
            causes.append(Cause(int(cause[1]), int(cause[2]), sensors))
        elif line.strip():
            raise PlantwatchError(f"{path}, line {number}: is not of the form 10-20:1,2,3. {FETCH_AGAIN}")
    return causes


def read_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    parts = _parts(files)
    labels = first_file(file for file in parts if folder_of(file) == LABELS)
    training = [read_machine(file) for file in parts if folder_of(file) == TRAIN]
    test = [read_machine(file, labels) for file in parts if folder_of(file) not in (TRAIN, LABELS, CAUSES)]
    if not training and not test:
        raise wrong_files_error(files, _EXPECTED)
    return train_then_test(training, test, settings)


def companions(files: Sequence[Path]) -> list[Path]:
    part = _parts(files)[0]
    return [near(part, "..", folder, part.name) for folder in (TRAIN, TEST, LABELS)]


def _parts(files: Sequence[Path]) -> list[Path]:
    parts = with_suffix(files, (".txt",), _EXPECTED)
    example = next((file for file in parts if folder_of(file) == TRAIN), parts[0])
    check_one_series((file.stem for file in parts), "machines", example)
    return parts
