"""The UCR anomaly archive: one series to a file, whose name ends in _<training length>_<start>_<end>.

An example is `..._1600_3198_3309.txt`. Start and end are the anomaly's first and last value, counted from 1. The
test span is what follows the training length. Values stand one to a line, or all on one.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.layouts.file_search import only_series
from plantwatch.sources.layouts.numeric_files import labels_at, read_matrix, table_without_times
from plantwatch.sources.settings import IngestSettings
from plantwatch.sources.table import LayoutData, Table

_ENDING = re.compile(r"_(\d+)_(\d+)_(\d+)$")


def read_series(path: Path) -> tuple[Table, int | None]:
    """Return the series and its number of training rows. The name counts from 1, and its end is inclusive."""
    values, ending = read_matrix(path), _ENDING.search(path.stem)
    if len(values) == 1:  # a few files have all their values on one line
        values = values.T
    if ending is None:
        note = "has no labels, since its name does not end in _<training length>_<start>_<end>."
        return table_without_times(path, values, ["value"], None, note), None
    training, start, end = map(int, ending.groups())
    if not 0 < training < start <= end <= len(values):
        raise PlantwatchError(
            f"{path}: the name gives {training:,} training rows and then an anomaly from {start:,} to {end:,}, "
            f"which does not fit the file's {len(values):,} values. Fix the name, or fetch the file again."
        )
    labels = labels_at(len(values), [(start - 1, end - 1)])
    return table_without_times(path, values, ["value"], labels), training


def read_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    series = only_series(files, ".txt", "text files such as 001_UCR_Anomaly_name_1000_1500_1600.txt")
    table, training = read_series(series)
    return LayoutData([table], splits={"test": training} if training else {})
