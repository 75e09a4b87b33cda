"""BeatGAN's two small experiments: walking against other motion, and its error on unfamiliar sine waves."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from plantwatch.models.core.arrays import Floats
from plantwatch.sources.layouts.mocap import read_motion
from plantwatch.sources.simulated.processes import AMPLITUDES, FREQUENCIES, sine_waves
from plantwatch.studies.harness.metrics import beat_scores, fit_beats, metrics_of_scores, trivial_rows
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.tables import RANKING_COLUMNS, by_group

WINDOW, STRIDE, TESTED_WALKS = 64, 5, 4
MOTION_SETTINGS = {
    "beatgan_rnn": {"hidden": 10, "latent": 10, "fold": 4, "steps": 800},
    "beatgan": {"latent": 10, "levels": 4, "steps": 500},
    "nearest": {},
}
KINDS = {
    f"{size} amplitude, {rate} frequency": (size, rate) for size, rate in product(AMPLITUDES, FREQUENCIES)
}


def _windows(files: list[Path]) -> Floats:
    takes = [read_motion(file).readings.to_numpy() for file in files]
    windows = [sliding_window_view(take, WINDOW, axis=0)[::STRIDE] for take in takes]
    return np.concatenate(windows).transpose(0, 2, 1)


def motion(folder: Path, seed: int, detector: str) -> list[Row]:
    """The last four walks are tested, with all running and jumping."""
    walks = sorted(folder.glob("walk/*.4d"))
    others = sorted([*folder.glob("run/*.4d"), *folder.glob("other/*.4d")])
    walking, test = _windows(walks[-TESTED_WALKS:]), _windows(walks[-TESTED_WALKS:] + others)
    unusual = np.arange(len(test)) >= len(walking)
    if detector == "trivial":
        return trivial_rows(unusual, seed, metrics_of_scores)
    monitor = fit_beats(_windows(walks[:-TESTED_WALKS]), detector, seed, settings=MOTION_SETTINGS[detector])
    return [metrics_of_scores(beat_scores(monitor, test), unusual)]


def _waves(kind: str, count: int, seed: int) -> Floats:
    size, rate = KINDS[kind]
    return sine_waves(count, AMPLITUDES[size], FREQUENCIES[rate], seed=seed)[..., None]


def sine(seed: int, trained_on: str) -> list[Row]:
    """Each kind's reconstruction error, as a share of the waves' own root mean square."""
    monitor = fit_beats(_waves(trained_on, 2000, 2 * seed), "beatgan", seed, settings={"steps": 400})
    scale, errors = monitor.scorer.preprocessing.scale[0], {}
    for kind in KINDS:
        waves = _waves(kind, 200, 2 * seed + 1)
        errors[kind] = np.mean(beat_scores(monitor, waves) * scale / waves.std(axis=(1, 2)))
    return [errors]


def _motion_table(results: pd.DataFrame) -> str:
    published = [["*BeatGAN's GRU form, published*", "1", "1"]]
    return by_group(results, {"Detector": "detector"}, RANKING_COLUMNS, published)


MOTION = Study(
    ("mocap",), [{"detector": name} for name in (*MOTION_SETTINGS, "trivial")], motion, _motion_table
)
SINE = Study(
    (),
    [{"trained_on": kind} for kind in KINDS],
    sine,
    lambda results: by_group(results, {"Trained on": "trained_on"}, {kind: (kind, ".0%") for kind in KINDS}),
)
