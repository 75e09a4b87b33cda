"""CMU motion capture as BeatGAN's authors cut it: four channels, and a folder for each kind of motion.

Pass the folder that holds `walk`, `run` and `other`. The test span is the last fifth of the walks, and all other
motion.

The sensors are `limb_1` to `limb_4`. A file in `walk` is normal throughout, and one in `run`, `jump` or `other` is
an incident throughout.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plantwatch.models.timeseries.history import INCIDENT, NORMAL
from plantwatch.sources.layouts.file_search import folder_of, with_suffix
from plantwatch.sources.layouts.numeric_files import read_matrix, table_without_times, train_then_test
from plantwatch.sources.settings import IngestSettings
from plantwatch.sources.table import LayoutData, Table

SENSORS = [f"limb_{number}" for number in range(1, 5)]

_LABELS = {"walk": NORMAL, "run": INCIDENT, "jump": INCIDENT, "other": INCIDENT}


def read_motion(path: Path) -> Table:
    """Read one motion file, labelled by its folder: walking is normal."""
    values, label = read_matrix(path), _LABELS.get(folder_of(path))
    if label is None:
        note = f"has no labels: its folder is none of {', '.join(_LABELS)}."
        return table_without_times(path, values, SENSORS, None, note)
    return table_without_times(path, values, SENSORS, np.full(len(values), label))


def read_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    takes = with_suffix(files, (".4d",), "motion files such as walk/35_01.amc.4d")
    walks = [read_motion(file) for file in takes if folder_of(file) == "walk"]
    others = [read_motion(file) for file in takes if folder_of(file) != "walk"]
    if not others:
        return train_then_test(walks, [], settings)
    # A test span without walking would show no false alarms, so it gets the last fifth of the walks.
    kept = max(1, len(walks) * 4 // 5)
    return train_then_test(walks[:kept], walks[kept:] + others, settings)
