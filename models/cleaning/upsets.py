"""Short upsets that nobody logged: gross outliers in level, or in the residuals of a trimmed VAR(1) model.

An upset is measured against the plant's own tail, so that the ordinary bursts of a heavy-tailed plant stay in.
So does an operating mode: it recurs, or lasts long in several sensors, or goes with equipment that is often switched.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plantwatch.models.cleaning.findings import Finding, labels
from plantwatch.models.cleaning.survey import Survey
from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.preprocessing.preprocessor import PrepareSettings, Preprocessor
from plantwatch.models.timeseries.history import INCIDENT, History

TRIMMED, ROUNDS, SAMPLE_ROWS = 0.04, 3, 20_000
BLOCKS, MIN_BLOCK_ROWS = 100, 5
TAIL, BEYOND_TAIL, TAIL_POWER = 0.9, 2.0, 4
CENTRAL_90 = 3.29  # the standard deviations that hold nine tenths of normal noise
SWITCH_SIZE = 4  # the shift of a sensor that is mostly constant, which has no spread of its own
BRIEF_ROWS, SHORT_ROWS, SHORT_SHARE = 3, 60, 0.005
MAX_SHARE = 0.03  # of the rows, for an upset in one sensor alone
MARGIN_ROWS, AROUND_ROWS, RECURRING = 2, 10, 3


def without_upsets(found: Survey, history: History) -> Survey:
    """The survey with its upsets named and left out. `history` holds the survey's cleaned values."""
    rows = np.flatnonzero(found.usable & (history.labels != INCIDENT))
    normal = history.take(found.usable & (history.labels != INCIDENT))
    filler = Preprocessor.fit(normal, [normal], PrepareSettings(recentre=False), found.cleaner.max_gap)
    cleaner = found.cleaner.only(filler.sensors)
    values, normal = (
        filler.transform(normal),
        replace(normal, readings=pd.DataFrame(index=normal.marks.index)),
    )
    upsets = find_upsets(values, normal.recording, filler.floor / filler.scale, cleaner.discrete)
    usable, findings = found.usable.copy(), list(found.findings)
    for upset, place in upsets:
        if cleaner.channels[place].kind != "context":
            usable[rows[upset]] = False
            start, end = labels(normal.marks.index[[upset.start, upset.stop - 1]])
            findings.append(Finding("upset", filler.sensors[place], start, end, upset.stop - upset.start))
    return replace(found, usable=usable, findings=findings)


@dataclass(frozen=True)
class _Excursion:
    rows: slice
    sensor: int
    """The place of the sensor that is furthest out."""
    duration: int
    """The rows that are beyond the plant's usual tail."""
    shift: Floats
    """[sensors]: its median less that of the rows around it, in standard deviations."""

    @property
    def is_shared(self) -> bool:
        """Whether several sensors moved."""
        sizes = np.abs(self.shift)
        return bool((sizes > max(1, sizes.max() / 4)).sum() > 1)

    def resembles(self, other: "_Excursion") -> bool:
        distance, size = np.linalg.norm([self.shift - other.shift, self.shift], axis=1)
        return bool(other.duration > BRIEF_ROWS and distance < size / 2)


def find_upsets(values: Floats, recording: Ints, floor: Floats, states: Flags) -> list[tuple[slice, int]]:
    """The rows of each upset, and the place of the sensor that is furthest out.

    `values` is [rows, sensors] with no gaps, `floor` their noise floor, and `states` marks the discrete sensors.
    """
    if len(values) < max(BLOCKS * MIN_BLOCK_ROWS, 20 * values.shape[1]):
        return []
    low, lower, centre, upper, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    standard = (values - centre) / np.hypot((high - low) / CENTRAL_90, floor)
    varies = ~states & (upper > lower)
    standard[:, ~varies] = standard[:, ~varies].clip(-SWITCH_SIZE, SWITCH_SIZE)
    short = max(SHORT_ROWS, SHORT_SHARE * len(values))

    by_level = _excursions(*_furthest(standard, varies), standard, recording)
    by_residual = _excursions(*_outlyingness(values, recording, floor), standard, recording)
    routine = states & (np.count_nonzero(values[1:] != values[:-1], axis=0) >= 2 * RECURRING)
    operating = np.zeros(len(values), dtype=bool)
    for excursions in (by_level, by_residual):
        for each in excursions:
            # The run-down before a stop looks the same each time, but is no mode.
            inside = 0 < each.rows.start < each.rows.stop < len(values)
            inside = inside and recording[each.rows.start - 1] == recording[each.rows.stop]
            # Nor is one sensor that only disagrees with the others.
            is_mode = each.is_shared or excursions is by_level or not varies[each.sensor]
            recurs = (
                is_mode and inside and each.duration > BRIEF_ROWS and sum(map(each.resembles, excursions)) > 1
            )
            operating[each.rows] |= recurs or np.ptp(values[each.rows][:, routine], axis=0).any()

    blamed = np.full(len(values), -1)
    for excursions in (by_level, by_residual):
        for each in excursions:
            longest = short if each.is_shared or excursions is by_level else MAX_SHARE * len(values)
            if each.duration <= longest and not operating[each.rows].any():
                blamed[each.rows] = each.sensor
    if (blamed >= 0).mean() > max(TRIMMED, 2 * SHORT_ROWS / len(values)):
        return []
    return [(rows, int(np.bincount(blamed[rows]).argmax())) for rows in episodes(blamed >= 0, recording)]


def _furthest(standard: Floats, varies: Flags) -> tuple[Floats, Ints]:
    """For each row, its largest distance from the centre among the sensors that vary, and whose it is."""
    sizes = np.abs(standard)
    sizes *= varies
    return sizes.max(axis=1), sizes.argmax(axis=1)


def _excursions(sizes: Floats, sensors: Ints, standard: Floats, recording: Ints) -> list[_Excursion]:
    """The stretches whose `sizes` go far beyond the usual block maxima. The heavier their tail, the further."""
    usual, tail = np.quantile([block.max() for block in np.array_split(sizes, BLOCKS)], [0.5, TAIL])
    if usual <= 0:
        return []
    limit, found = tail * max(BEYOND_TAIL, (tail / usual) ** TAIL_POWER), []
    near = np.convolve(sizes > tail, np.ones(2 * MARGIN_ROWS + 1), "same") > 0
    for rows in episodes(near, recording):
        if sizes[rows].max() > limit:
            beyond = sizes[rows] > tail
            around = (
                standard[max(0, rows.start - AROUND_ROWS) : rows.start],
                standard[rows.stop :][:AROUND_ROWS],
            )
            shift = np.median(standard[rows][beyond], axis=0) - np.median(np.concatenate(around), axis=0)
            found.append(_Excursion(rows, int(sensors[rows][sizes[rows].argmax()]), int(beyond.sum()), shift))
    return found


def _outlyingness(values: Floats, recording: Ints, floor: Floats) -> tuple[Floats, Ints]:
    """For each row, its largest standardised residual given the other sensors and the row before, and whose it is."""
    count = values.shape[1]
    rows = 1 + np.flatnonzero(np.diff(recording) == 0)
    sizes, sensors = np.zeros(len(values)), np.zeros(len(values), dtype=np.int64)
    if len(rows) < len(values) / 2:
        return sizes, sensors
    sampled = rows[:: 1 + len(rows) // SAMPLE_ROWS]
    pairs = kept = np.hstack([values[sampled], values[sampled - 1]]).astype(float)
    for _ in range(ROUNDS + 1):
        mean, covariance = kept.mean(axis=0), np.cov(kept, rowvar=False)
        precision = np.linalg.inv(covariance + np.diag(np.tile(floor, 2) ** 2 + 1e-6 * np.diag(covariance)))
        distances = np.einsum("ij,ij->i", (pairs - mean) @ precision, pairs - mean)
        kept = pairs[distances <= np.quantile(distances, 1 - TRIMMED)]
    weights = precision[:, :count] / np.sqrt(np.diag(precision)[:count])
    for chunk in np.array_split(rows, 1 + len(rows) // SAMPLE_ROWS):
        residuals = np.abs((np.hstack([values[chunk], values[chunk - 1]]) - mean) @ weights)
        sizes[chunk], sensors[chunk] = residuals.max(axis=1), residuals.argmax(axis=1)
    return sizes, sensors
