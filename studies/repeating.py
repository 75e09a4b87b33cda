"""One odd stretch in a repeating signal. As in the UCR archive, the highest score must lie within 100 rows of it."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from plantwatch.models.core.arrays import Floats
from plantwatch.models.monitor import Monitor
from plantwatch.reporting.markdown import markdown_table
from plantwatch.studies.harness.metrics import trivial_scores
from plantwatch.studies.harness.odd_stretches import KINDS, NORMAL_ROWS, Signal, signals
from plantwatch.studies.harness.study import Row, Study

TOLERANCE, USUAL_WINDOW = 100, 100


def plain_neighbour(values: Floats, window: int) -> Floats:
    """The z-normalised distance to the nearest training window, for the window centred on each later row."""
    windows = sliding_window_view(values.astype(np.float32), window)
    windows = windows - windows.mean(axis=1, keepdims=True)
    windows /= np.maximum(np.linalg.norm(windows, axis=1, keepdims=True), 1e-9)
    correlations = windows[NORMAL_ROWS - window // 2 :] @ windows[: NORMAL_ROWS - window].T
    return 1 - correlations.max(axis=1)


def _scores(signal: Signal, seed: int) -> dict[str, Floats]:
    """Each detector's scores of the rows after the training rows."""
    frame = pd.DataFrame({"value": signal.values})
    monitor = Monitor.fit(frame[:NORMAL_ROWS], "nearest", seed=seed)
    return {
        "`nearest`, with its defaults": monitor.score(frame)["score"].to_numpy()[NORMAL_ROWS:],
        "plain, told the true period": plain_neighbour(signal.values, round(signal.period)),
        f"plain, windows of {USUAL_WINDOW}": plain_neighbour(signal.values, USUAL_WINDOW),
        **trivial_scores(len(frame) - NORMAL_ROWS, seed),
    }


def run(folder: Path, seed: int, kind: str) -> list[Row]:
    rows = []
    for signal in signals(kind, [file.with_suffix("") for file in sorted(folder.glob("*.atr"))], seed):
        for name, scores in _scores(signal, seed).items():
            peak = NORMAL_ROWS + np.nanargmax(scores)
            is_hit = signal.odd.start - TOLERANCE <= peak < signal.odd.stop + TOLERANCE
            rows.append({"detector": name, "hits": int(is_hit), "signals": 1})
    return list(pd.DataFrame(rows).groupby("detector", sort=False).sum().reset_index().to_dict("records"))


def _table(results: pd.DataFrame) -> str:
    lines = []
    for name, rows in results.groupby("detector", sort=False):
        hits = rows.groupby("kind", sort=False)["hits"].sum()
        lines.append([name, *hits, f"{hits.sum()} of {rows['signals'].sum()}"])
    return markdown_table(["Found by", *results["kind"].unique(), "All"], lines)


REPEATING = Study(("mitdb",), [{"kind": kind} for kind in KINDS], run, _table)
