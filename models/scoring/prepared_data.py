"""The cleaned and preprocessed normal rows that every detector learns from."""

from dataclasses import dataclass, replace

import numpy as np

from plantwatch.models.cleaning.cleaner import Cleaner
from plantwatch.models.cleaning.settings import CleaningSettings
from plantwatch.models.cleaning.survey import Survey, survey
from plantwatch.models.cleaning.upsets import without_upsets
from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.detectors.window_selection import WindowHints
from plantwatch.models.preprocessing.preprocessor import PrepareSettings, Preprocessor
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.models.timeseries.splits import CALIBRATION, FIT, SPANS, VALIDATION
from plantwatch.models.timeseries.training_data import Progress, Rows, Training
from plantwatch.models.timeseries.windows import WindowPlan

MAX_CELLS, BLOCKS = 2**25, 16  # of the fit span: 650,000 rows of 51 sensors
HELD_OUT_SHARE = 0.25  # of that limit, for each other span
MIN_FIT_ROWS, MIN_CALIBRATION_ROWS = 50, 15


@dataclass(frozen=True)
class PreparedData:
    preprocessing: Preprocessor
    fit: Rows
    calibration: Rows
    validation: Rows
    cleaner: Cleaner | None = None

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


def sample(rows: Flags, sensors: int, beat: int | None, share: float = 1) -> Flags:
    """All of `rows`, or evenly spread blocks of them if they exceed `share` of the limit on training data."""
    positions, unit = np.flatnonzero(rows), beat or 1
    size = max(1, int(share * MAX_CELLS) // (sensors * BLOCKS * unit)) * unit
    if len(positions) <= BLOCKS * size:
        return rows
    starts = np.linspace(0, (len(positions) - size) // unit, BLOCKS).astype(np.int64) * unit
    kept = np.zeros_like(rows)
    kept[positions[starts[:, None] + np.arange(size)]] = True
    return kept


def prepare_rows(
    history: History, spans: Ints, settings: PrepareSettings, cleaning: CleaningSettings, max_gap: int
) -> tuple[PreparedData, Survey | None]:
    """Clean the rows before the test span, fit the preprocessing on those of the fit span, and apply it.

    `spans` gives each row's span. Logged incidents are left out. The `Survey` is None if nothing is cleaned.
    """
    normal, usable, found = history.labels != INCIDENT, np.ones(len(history), dtype=bool), None
    _check_sizes(spans[normal])
    if not settings.clean and cleaning != CleaningSettings():
        raise PlantwatchError(
            "`sensors` and `operation` need cleaning. Remove them, or set prepare.clean to true."
        )
    if settings.clean and not history.beat:
        history = replace(
            history, marks=history.marks.assign(recording=history.recording + (spans == VALIDATION))
        )
        found = survey(history, cleaning, max_gap)
        history = history.with_readings(found.values, history.sensors)
        _check_sizes(spans[normal & found.usable], found)
        found = without_upsets(found, history)
        normal, usable = normal & found.usable, found.usable
        _check_sizes(spans[normal], found)

    earlier, validation = (
        history.without_incidents(usable & (spans < VALIDATION)),
        history.without_incidents(usable & (spans == VALIDATION)),
    )
    calibration = spans[normal & (spans < VALIDATION)] == CALIBRATION
    counters = [each.name for each in found.cleaner.channels if each.kind == "counter"] if found else []
    preprocessing = Preprocessor.fit(
        earlier.take(~calibration), [earlier, validation], settings, max_gap, counters
    )
    values = preprocessing.transform(earlier).astype(np.float32)
    outline = replace(earlier, readings=earlier.readings[[]])
    prepared = PreparedData(
        preprocessing,
        fit=Rows(values[~calibration], outline.take(~calibration).recording),
        calibration=Rows(values[calibration], outline.take(calibration).recording),
        validation=Rows(preprocessing.transform(validation).astype(np.float32), validation.recording),
        cleaner=found.cleaner.only(preprocessing.sensors) if found else None,
    )
    return prepared, found


def _check_sizes(spans: Ints, found: Survey | None = None) -> None:
    for span, least in ((FIT, MIN_FIT_ROWS), (CALIBRATION, MIN_CALIBRATION_ROWS)):
        if (rows := int((spans == span).sum())) < least:
            cause = " Rows that are empty, frozen or off do not count." if found else ""
            if found and found.cleaner.off_when:
                cause += f" The plant is off when {found.cleaner.off_when}; see operation.off_when."
            raise PlantwatchError(
                f"Too little data: the {SPANS[span]} span has {rows} normal rows, and needs at least {least}."
                f"{cause} Add data, or move the split."
            )
