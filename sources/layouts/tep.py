"""The Tennessee Eastman process, in the Braatz group's files.

Pass the folder, or some `dNN_te.dat`. `d00.dat` and `d00_te.dat` are copied too, and the runs with faults are the
test span.

The sensors are `XMEAS_1` to `XMEAS_41` and `XMV_1` to `XMV_11`. Each run is a recording without times. `d00.dat`,
which is stored transposed, is the fit span. `d00_te.dat` gives three quarters to calibration and the rest to
validation. In the other `_te` runs the fault starts after row 160. The training runs with faults, `d01.dat` to
`d21.dat`, are left out when `d00.dat` and such `_te` runs are given.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from plantwatch.sources.layouts.file_search import near, with_suffix
from plantwatch.sources.layouts.numeric_files import (
    labels_at,
    read_matrix,
    table_without_times,
    train_then_test,
)
from plantwatch.sources.settings import IngestSettings
from plantwatch.sources.table import LayoutData, Table

SENSORS = [f"XMEAS_{number}" for number in range(1, 42)] + [f"XMV_{number}" for number in range(1, 12)]
HEALTHY_ROWS = 160  # of a test run, before its fault starts

_RUN = re.compile(r"d(\d\d)(_te)?\.dat", re.IGNORECASE)
_FIT, _CALIBRATION = "d00.dat", "d00_te.dat"


def read_run(path: Path) -> Table:
    """Read one run, labelled by its file's name."""
    values, run = read_matrix(path), _RUN.fullmatch(path.name)
    if values.shape[0] == len(SENSORS) != values.shape[1]:  # d00.dat has a line for each sensor
        values = values.T
    if run is None:
        return table_without_times(path, values, SENSORS, None)
    fault = [(HEALTHY_ROWS if run[2] else 0, len(values))] if int(run[1]) else []
    return table_without_times(path, values, SENSORS, labels_at(len(values), fault))


def read_layout(files: Sequence[Path], settings: IngestSettings) -> LayoutData:
    runs = with_suffix(files, (".dat",), "Tennessee Eastman runs such as d00.dat and d01_te.dat")
    runs.sort(key=lambda file: file.name.lower())
    healthy = [file for file in runs if file.name.lower() in (_FIT, _CALIBRATION)]
    rest = [file for file in runs if file not in healthy]
    if not healthy or healthy[0].name.lower() != _FIT:
        return train_then_test([], [read_run(file) for file in (*healthy, *rest)], settings)

    training = [read_run(file) for file in healthy]
    test = [file for file in rest if not _is_faulty_training_run(file)] or rest
    if len(test) < len(rest):
        note = (
            f"The {len(rest) - len(test)} training runs with faults are left out: the test is the _te runs."
        )
        training[0] = replace(training[0], notes=(note,))
    data = train_then_test(training, [read_run(file) for file in test], settings)
    if len(training) != 2 or not test:
        return data
    fit, calibration = (len(table.readings) for table in training)
    # The usual protocol has no validation span, so it takes the last quarter of the healthy test run.
    return replace(data, splits={"calibration": fit, "validation": fit + calibration * 3 // 4, **data.splits})


def companions(files: Sequence[Path]) -> list[Path]:
    """Return the paths of the healthy runs that are not among `files`."""
    missing = sorted({_FIT, _CALIBRATION} - {file.name.lower() for file in files})
    runs = [file for file in files if _RUN.fullmatch(file.name)]
    return [near(file, name) for file in runs[:1] for name in missing]


def _is_faulty_training_run(file: Path) -> bool:
    run = _RUN.fullmatch(file.name)
    return run is not None and not run[2]
