"""The Numenta Anomaly Benchmark: a CSV file for each series, and one file of anomaly windows for all.

Pass one series' CSV. `combined_windows.json` is copied too, and the split is the usual one.

A repeated timestamp counts once, and gaps are treated like any plant's, so an irregular series can fall into
several recordings. The windows are looked for among the given files, in NAB's `labels` folder and beside the
series. They are matched by the series' file name.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import pandas as pd

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.sources.exports import read_export
from plantwatch.sources.layouts.file_search import first_file, near, only_series
from plantwatch.sources.layouts.numeric_files import FETCH_AGAIN, noted, read_text
from plantwatch.sources.settings import IngestSettings, setting
from plantwatch.sources.table import LayoutData, Table

WINDOWS = "combined_windows.json"
_EXPECTED = "NAB's CSV files"
Windows = list[tuple[pd.Timestamp, pd.Timestamp]]


def read_windows(path: Path) -> dict[str, Windows]:
    """Read the first and last time of each anomaly, keyed by the series' folder and file name."""
    text = read_text(path)
    try:
        return {
            series: [(pd.Timestamp(start), pd.Timestamp(end)) for start, end in windows]
            for series, windows in json.loads(text).items()
        }
    except (ValueError, TypeError, AttributeError) as error:
        raise PlantwatchError(
            f"{path}: holds no pairs of times for each series ({error}). {FETCH_AGAIN}"
        ) from None


def read_series(path: Path, windows: Path | None = None, settings: IngestSettings | None = None) -> Table:
    """Read one series. Its labels come from the file `windows`, or from that file at its usual place."""
    table = read_export(path, settings or IngestSettings())
    if not table.timed:
        raise PlantwatchError(
            f"{path}: has no timestamp column, as NAB's series do. Check {setting('layout')}."
        )
    windows = windows or _find_windows(path)
    if windows is None:
        return noted(table, f"{path}: has no labels, since {WINDOWS} was not found.")
    known = {PurePosixPath(series).name: found for series, found in read_windows(windows).items()}
    if path.name not in known:
        warning = f"{path}: has no labels, since {windows} does not list it. Give the file its name from NAB."
        return replace(table, warnings=(*table.warnings, warning))
    times = table.readings.index
    labels = pd.Series(NORMAL, times, name="label")
    if times.tz is not None:  # the windows are on the same clock as the series
        zone = settings.time_zone if settings and settings.time_zone != "auto" else "UTC"
        times = times.tz_convert(zone).tz_localize(None)
    for start, end in known[path.name]:
        labels[(times >= start) & (times <= end)] = INCIDENT
    return replace(table, labels=labels)


def read_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    windows = first_file(file for file in files if file.name == WINDOWS)
    return LayoutData([read_series(only_series(files, ".csv", _EXPECTED), windows, settings)])


def companions(files: Sequence[Path]) -> list[Path]:
    windows = first_file(file for file in files if file.name == WINDOWS)
    windows = windows or _find_windows(only_series(files, ".csv", _EXPECTED))
    return [windows] if windows else []


def _find_windows(series: Path) -> Path | None:
    """Look for the windows file in NAB's own tree, in a project's, and beside the series."""
    return first_file(near(series, place, WINDOWS) for place in ("../../labels", "../labels", "."))
