"""BeatGAN's experiments on MIT-BIH. Normal beats are split into five folds; all abnormal ones are tested in each."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.peaks_over_threshold import PeaksOverThreshold
from plantwatch.models.core.arrays import Flags, Floats, Ints
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.sources.layouts.ecg import read_beats
from plantwatch.studies.harness.metrics import (
    ALWAYS,
    RANDOM,
    beat_scores,
    fit_beats,
    metrics_of_alarms,
    metrics_of_scores,
    trivial_rows,
    trivial_scores,
)
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.tables import RANKING_COLUMNS, by_group

LEFT_OUT = ("102", "104", "107", "217")  # paced hearts, as in the paper
FOLD_COUNT, RISK = 5, 0.04
MAX_TRAINING = 40_000
VALIDATION_STEP = 10  # the ECG presets were chosen on every tenth beat
BRIEF = {"steps": 600}
VARIANTS: dict[str, dict[str, Any]] = {
    "as usual": {},
    "without a discriminator (λ = 0)": {"adversarial_weight": 0},
    "without augmentation": {"warped_copies": 0},
    "SoftDTW for the reconstruction": {"reconstruction_loss": "soft_dtw"},
    "SoftDTW for both terms": {"reconstruction_loss": "soft_dtw", "feature_loss": "soft_dtw"},
}
CONTAMINATION = {f"{share:.0%} abnormal beats in training": share for share in (0.02, 0.05, 0.1)}
PUBLISHED = [("BeatGAN", "0.945", "0.816"), ("its GRU form", "0.836", "0.691"), ("PCA", "0.816", "0.709")]


@lru_cache(maxsize=1)
def _all_beats(folder: Path) -> tuple[Floats, Flags, Ints]:
    """Return the beats, [beats, ticks, 1], which are abnormal, and their patients. 201 and 202 are one patient."""
    files = [file for file in sorted(folder.glob("*.hea")) if file.stem not in LEFT_OUT]
    records = [read_beats(file) for file in files]
    patients = pd.factorize(np.array([file.stem.replace("202", "201") for file in files]))[0]
    return (
        np.concatenate([record.values for record in records]).astype(np.float32)[..., None],
        np.concatenate([record.labels for record in records]) == INCIDENT,
        np.repeat(patients, [len(record.labels) for record in records]),
    )


def _fold(folder: Path, seed: int, split: str, fold: int) -> tuple[Ints, Ints]:
    """The beats to train on and those to test, each in random order. No validation beat is tested."""
    _, abnormal, patients = _all_beats(folder)
    order = np.random.default_rng(seed).permutation(len(abnormal))
    if split == "patients":
        tested = patients[order] % FOLD_COUNT == fold
    else:
        tested = (np.arange(len(order)) % FOLD_COUNT == fold) | abnormal[order]
    return order[~tested & ~abnormal[order]][:MAX_TRAINING], order[tested & (order % VALIDATION_STEP > 0)]


def folds(folder: Path, seed: int, split: str, detector: str, fold: int) -> list[Row]:
    (beats, abnormal, _), (training, test) = _all_beats(folder), _fold(folder, seed, split, fold)
    if detector == "trivial":
        return trivial_rows(abnormal[test], seed, metrics_of_scores)
    monitor = fit_beats(beats[training], detector, seed)
    scores, normal = beat_scores(monitor, beats[test]), monitor.alarms.calibration
    by_pot = metrics_of_alarms(scores > PeaksOverThreshold(normal, RISK).push(scores), abnormal[test])
    by_sigma = metrics_of_alarms(scores > normal.mean() + 3 * normal.std(), abnormal[test])
    return [metrics_of_scores(scores, abnormal[test]) | {"f1_pot": by_pot["f1"], "f1_sigma": by_sigma["f1"]}]


def training_variant(folder: Path, seed: int, variant: str) -> list[Row]:
    """Test a variant of training on the first fold. Half of the abnormal beats are kept to contaminate it."""
    (beats, abnormal, _), (training, test) = _all_beats(folder), _fold(folder, seed, "beats", 0)
    spare = test[abnormal[test]][::2]
    training, test = training[:20_000], np.setdiff1d(test, spare)
    if variant in (RANDOM, ALWAYS):
        return [metrics_of_scores(trivial_scores(len(test), seed)[variant], abnormal[test])]
    count = round(CONTAMINATION.get(variant, 0) * len(training))
    training[:count] = spare[:count]
    monitor = fit_beats(beats[training], "beatgan", seed, settings=BRIEF | VARIANTS.get(variant, {}))
    return [metrics_of_scores(beat_scores(monitor, beats[test]), abnormal[test])]


def _folds_table(results: pd.DataFrame) -> str:
    columns = RANKING_COLUMNS | {"F1 by POT": ("f1_pot", ".2f"), "F1 by 3σ": ("f1_sigma", ".2f")}
    published = [["beats", f"*{name}, published*", auc, f1, "", ""] for name, auc, f1 in PUBLISHED]
    return by_group(results, {"Folds of": "split", "Detector": "detector"}, columns, published)


_DETECTORS = {
    "beats": ("nearest", "beatgan", "autoencoder", "beatgan_rnn", "trivial"),
    "patients": ("nearest", "beatgan", "trivial"),
}
FOLDS = Study(
    ("mitdb",),
    [
        {"split": split, "detector": detector, "fold": fold}
        for split, detectors in _DETECTORS.items()
        for detector in detectors
        for fold in range(1 if detector == "beatgan_rnn" else FOLD_COUNT)
    ],
    folds,
    _folds_table,
)
TRAINING = Study(
    ("mitdb",),
    [{"variant": variant} for variant in (*VARIANTS, *CONTAMINATION, RANDOM, ALWAYS)],
    training_variant,
    lambda results: by_group(results, {"`beatgan`": "variant"}, RANKING_COLUMNS),
)
