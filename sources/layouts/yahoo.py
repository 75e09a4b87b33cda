"""Yahoo's S5 benchmark: one series to a CSV file.

The one sensor is `value`. The trend, noise, seasonality and change points of A3 and A4 reveal the labels and are
left out. A1 numbers its rows; the others have times.
"""

from collections.abc import Sequence
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.sources.exports import read_export
from plantwatch.sources.layouts.file_search import only_series
from plantwatch.sources.layouts.numeric_files import read_text, select_sensors
from plantwatch.sources.settings import AUTO, IngestSettings, names, setting
from plantwatch.sources.table import LayoutData, Table

# A3 and A4 give the parts that each series was made from.
_COMPONENTS = ("changepoint", "trend", "noise", "seasonality*")


def read_series(path: Path, settings: IngestSettings | None = None) -> Table:
    """Read one series and its labels."""
    settings = settings or IngestSettings()
    ignored = (*names(settings.ignore_columns), *_COMPONENTS)
    head = [line.split(",") for line in read_text(path).splitlines()[:2]]
    # A1 numbers its rows in the timestamp column. The others have seconds since 1970 there.
    if len(head) == 2 and head[1][0].strip() in ("0", "1") and settings.time_column == AUTO:
        settings, ignored = settings.model_copy(update={"time_column": ()}), (*ignored, "timestamp")
    chosen = {"ignore_columns": ignored, "keep_columns": ("value",)}
    table = read_export(path, settings.model_copy(update=chosen))
    if "value" not in table.readings:
        raise PlantwatchError(
            f"{path}: has no column 'value' as Yahoo's series do, but {listed(table.readings)}. "
            f"Check {setting('layout')}."
        )
    return select_sensors(table, ["value"])


def read_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    series = only_series(files, ".csv", "Yahoo's CSV files, such as real_1.csv")
    return LayoutData([read_series(series, settings)])
