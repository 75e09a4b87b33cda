"""MAD-GAN and TAnoGAN against CUSUM on simulated processes (Lee, Cheon and Hwang, 2021).

As in the paper, disjoint windows of 8 rows are counted. A window gets the score of its last row. The paper's
windows on the multistage process have 60 rows; ours have 8 there too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.calibration import STANDARD_RATES
from plantwatch.models.monitor import Monitor
from plantwatch.sources.simulated import stages
from plantwatch.sources.simulated.processes import COEFFICIENTS, arma
from plantwatch.studies.harness.metrics import metrics_of_alarms, rescored, trivial_scores
from plantwatch.studies.harness.study import Row, Study
from plantwatch.studies.harness.tables import by_group

TRAINING_ROWS, HALF, TESTS, WINDOW = 50_000, 808, 6, 8
SEARCH_STEPS, USUAL_STEPS = (1, 10, 50), 10
GAN = {"window": WINDOW, "hidden": 8, "latent": 1, "steps": 1500, "instance_noise": 0.2, "score": "paper"}
PUBLISHED = ["ar", "*CUSUM, published*", "1%", "0.24", "0.91", "0.99", ""]


def _simulate(process: str, shifts: Any, seed: int) -> pd.DataFrame:
    if process == "multistage":
        return stages.deviance_residuals(stages.multistage(stages.INTERCEPT + np.append(0, shifts), seed))
    return pd.DataFrame({"value": arma(shifts, *COEFFICIENTS[process], seed)})


def _monitors(process: str, inputs: str, seed: int) -> Iterator[tuple[str, int | None, Monitor]]:
    """Yield each monitor with its name and its search steps. Both GANs have the same weights, as in the paper."""
    normal = _simulate(process, np.zeros(10_000 if process == "multistage" else TRAINING_ROWS), 100 * seed)
    input_settings: dict[str, Any] = {"inputs": inputs, "input_lstm": {"steps": 500}}
    suffix = "" if inputs == "readings" else " on an LSTM's residuals"
    yield f"cusum{suffix}", None, Monitor.fit(normal, "cusum", seed=seed, settings=input_settings)
    gan = Monitor.fit(normal, "madgan", seed=seed, settings=GAN | input_settings | {"search_steps": 0})
    for name in ("madgan", "tanogan"):
        for steps in SEARCH_STEPS if process == "ar" else (USUAL_STEPS,):
            yield name + suffix, steps, rescored(gan, normal[-4000:], name, search_steps=steps)


def window_ends(rows: np.ndarray) -> np.ndarray:
    """The last row of each disjoint window."""
    return rows[WINDOW - 1 :: WINDOW]


def run(seed: int, process: str, inputs: str) -> list[Row]:
    """Each test is 808 normal rows, then 808 shifted ones. The tests are pooled."""
    shifted, rows = np.arange(2 * HALF) >= HALF, []
    sizes = (0.2,) if process == "multistage" else (0.5, 1, 2)
    tests = {
        size: [_simulate(process, size * shifted, 100 * seed + 1 + at) for at in range(TESTS)]
        for size in sizes
    }
    faulty = np.tile(window_ends(shifted), TESTS)
    for name, steps, monitor in _monitors(process, inputs, seed):
        for size, frames in tests.items():
            scores = np.concatenate(
                [window_ends(monitor.score(frame)["score"].to_numpy()) for frame in frames]
            )
            for rate in STANDARD_RATES:
                found = metrics_of_alarms(scores > monitor.thresholds[rate], faulty)
                rows.append({"detector": name, "steps": steps, "size": size, "rate": rate, **found})
    for name, scores in trivial_scores(len(faulty), seed).items() if process == "ar" else ():
        rows += [
            {"detector": name, "size": size, "rate": 0.01, **metrics_of_alarms(scores > 0.99, faulty)}
            for size in sizes
        ]
    return rows


def _table(results: pd.DataFrame) -> str:
    """The multistage process has one shift, which stands as the small one."""
    sizes = {"small": (0.2, 0.5), "medium": (1,), "large": (2,)}
    f1 = {name: results["f1"].where(results["size"].isin(values)) for name, values in sizes.items()}
    steps, at = results["steps"].fillna(USUAL_STEPS).astype(int), results["rate"].map("{:.0%}".format)
    keys = ["process", "detector", "steps", "at", "seed"]
    means = results.assign(**f1, steps=steps, at=at).groupby(keys, sort=False).mean(numeric_only=True)
    means = means.reset_index()
    columns = {f"F1, {name} shift": (name, ".2f") for name in sizes} | {"Realised rate": ("fpr", ".1%")}
    is_ar = means["process"] == "ar"
    usual = means[(means["steps"] == USUAL_STEPS) & (is_ar | (means["at"] == "1%"))]
    searched = means[is_ar & means["detector"].str.endswith("gan") & (means["at"] == "5%")]
    tables = (
        by_group(usual, {"Process": "process", "Detector": "detector", "Rate": "at"}, columns, [PUBLISHED]),
        by_group(searched, {"On `ar` at 5%": "detector", "Search steps": "steps"}, columns),
    )
    return "\n".join(tables)


SHIFTS = Study(
    (),
    [
        *({"process": process, "inputs": "readings"} for process in (*COEFFICIENTS, "multistage")),
        {"process": "arma", "inputs": "lstm_residuals"},
    ],
    run,
    _table,
)
