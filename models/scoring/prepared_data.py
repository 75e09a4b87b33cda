"""Normal readings, made ready for any detector to learn from."""

from dataclasses import dataclass, replace

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.preprocessing.preprocessor import PrepareSettings, Preprocessor
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.training_data import Progress, Rows, Training
from plantwatch.models.timeseries.windows import WindowPlan

MAX_CELLS, BLOCKS = 2**25, 16  # of each span: 650,000 rows of 51 sensors
MIN_FIT_ROWS, MIN_CALIBRATION_ROWS = 50, 15


@dataclass(frozen=True)
class PreparedData:
    preprocessing: Preprocessor
    fit: Rows
    calibration: Rows
    validation: Rows

    @property
    def floor(self) -> Floats:
        """The noise floor in the units of the rows."""
        return self.preprocessing.floor / self.preprocessing.scale

    @property
    def hints(self) -> WindowHints:
        return WindowHints.of(self.fit, self.floor)

    def training(
        self, plan: WindowPlan, seed: int, device: str, progress: Progress, calibrate_on: str
    ) -> Training:
        calibration, later = self.calibration, self.validation
        if calibrate_on == "validation":
            recording = np.append(calibration.recording, later.recording + calibration.recording[-1] + 1)
            calibration = Rows(np.concatenate([calibration.values, later.values]), recording)
        return Training(self.fit, calibration, later, self.floor, plan, seed, device, progress)


def sample(rows: Flags, sensors: int, beat: int | None) -> Flags:
    """All of `rows`, or evenly spread blocks of them where they are more than can be learnt from."""
    positions, unit = np.flatnonzero(rows), beat or 1
    size = max(1, MAX_CELLS // (sensors * BLOCKS * unit)) * unit
    if len(positions) <= BLOCKS * size:
        return rows
    starts = np.linspace(0, (len(positions) - size) // unit, BLOCKS).astype(np.int64) * unit
    kept = np.zeros_like(rows)
    kept[positions[starts[:, None] + np.arange(size)]] = True
    return kept


def prepare_rows(
    normal: History, calibration: Flags, validation: History, settings: PrepareSettings, max_gap: int
) -> PreparedData:
    """Fit the preprocessing on the rows of `normal` that are not for calibration, and apply it."""
    for span, rows, least in (
        ("fit", ~calibration, MIN_FIT_ROWS),
        ("calibration", calibration, MIN_CALIBRATION_ROWS),
    ):
        if rows.sum() < least:
            raise PlantwatchError(
                f"Too little data: the {span} span has {rows.sum()} normal rows, and needs at least {least}. "
                "Add data, or move the split."
            )
    preprocessing = Preprocessor.fit(normal.take(~calibration), [normal, validation], settings, max_gap)
    values = preprocessing.transform(normal).astype(np.float32)
    outline = replace(normal, readings=normal.readings[[]])
    return PreparedData(
        preprocessing,
        fit=Rows(values[~calibration], outline.take(~calibration).recording),
        calibration=Rows(values[calibration], outline.take(calibration).recording),
        validation=Rows(preprocessing.transform(validation).astype(np.float32), validation.recording),
    )
