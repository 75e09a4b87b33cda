"""Short upsets that nobody logged: gross outliers of a trimmed vector autoregression of order one.

An upset is judged against the plant's own tail, so that the ordinary bursts of a heavy-tailed plant stay in.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from plantwatch.models.cleaning.findings import Finding, labels
from plantwatch.models.cleaning.survey import Survey
from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.preprocessing.preprocessor import PrepareSettings, Preprocessor
from plantwatch.models.timeseries.history import INCIDENT, History

TRIMMED, ROUNDS, SAMPLE_ROWS = 0.04, 3, 20_000
BLOCKS, MIN_BLOCK_ROWS = 100, 5
BEYOND_TAIL, TAIL_POWER = 2.0, 4
MAX_SHARE = 0.03  # of the rows, for all upsets together
MARGIN_ROWS, RECURRING = 2, 3


def without_upsets(found: Survey, history: History) -> Survey:
    """The survey with its upsets named and left out. `history` holds the survey's cleaned values."""
    rows = np.flatnonzero(found.usable & (history.labels != INCIDENT))
    normal = history.take(found.usable & (history.labels != INCIDENT))
    filler = Preprocessor.fit(normal, [normal], PrepareSettings(recentre=False), found.cleaner.max_gap)
    cleaner = found.cleaner.only(filler.sensors)
    upsets = find_upsets(
        filler.transform(normal), normal.recording, filler.floor / filler.scale, cleaner.discrete
    )
    usable, findings = found.usable.copy(), list(found.findings)
    for upset, place in upsets:
        if cleaner.channels[place].kind != "context":
            usable[rows[upset]] = False
            start, end = labels(normal.marks.index[[upset.start, upset.stop - 1]])
            findings.append(Finding("upset", filler.sensors[place], start, end, upset.stop - upset.start))
    return replace(found, usable=usable, findings=findings)


def find_upsets(values: Floats, recording: Ints, floor: Floats, states: Flags) -> list[tuple[slice, int]]:
    """The rows of each upset, and the place of the sensor that is furthest out.

    `values` is [rows, sensors] with no gaps, `floor` their noise floor, and `states` marks the discrete sensors.
    """
    if len(values) < max(BLOCKS * MIN_BLOCK_ROWS, 20 * values.shape[1]):
        return []
    sizes, sensors = _outlyingness(values, recording, floor)
    peaks = [block.max() for block in np.array_split(sizes, BLOCKS)]
    usual, tail = np.quantile(peaks, [0.5, 0.9])
    if usual <= 0:
        return []
    limit = tail * max(BEYOND_TAIL, (tail / usual) ** TAIL_POWER)
    near = np.convolve(sizes > tail, np.ones(2 * MARGIN_ROWS + 1), "same") > 0
    found = [
        (rows, int(sensors[rows][sizes[rows].argmax()]))
        for rows in episodes(near, recording)
        # Equipment that is switched, however seldom, is operation and no upset.
        if sizes[rows].max() > limit and not np.ptp(values[rows][:, states], axis=0).any()
    ]
    lasting = Counter(sensor for rows, sensor in found if (sizes[rows] > tail).sum() > 3)
    found = [(rows, sensor) for rows, sensor in found if lasting[sensor] < RECURRING]
    return found if sum(rows.stop - rows.start for rows, _ in found) <= MAX_SHARE * len(values) else []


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
