"""Single repeating signals, each with one odd stretch in its later part, in the manner of the UCR anomaly archive.

As there, the highest score must lie within 100 rows of that stretch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from plantwatch.models.core.arrays import Floats
from plantwatch.models.monitor import Monitor
from plantwatch.reporting.markdown import markdown_table
from plantwatch.studies.harness.metrics import trivial_scores
from plantwatch.studies.harness.study import Row, Study

ROWS, NORMAL_ROWS, MARGIN = 12_000, 4000, 600
TOLERANCE, USUAL_WINDOW = 100, 100
KINDS = ("abnormal beat", "heartbeats", "gait", "pressure", "power")


@dataclass(frozen=True)
class Signal:
    values: Floats
    """The first `NORMAL_ROWS` are for training."""
    period: float
    """The true mean period, in rows."""
    odd: slice


def heartbeats(record: Path, random: Generator, abnormal: bool = False) -> Signal | None:
    """A stretch of a WFDB record with normal beats alone, or with one `abnormal` beat. None if it has no such."""
    import wfdb

    every = int(random.choice([2, 3]))
    notes, length = wfdb.rdann(str(record), "atr"), ROWS * every
    is_normal, is_abnormal = np.isin(notes.symbol, list("NLR")), np.isin(notes.symbol, list("VAFJSa"))
    for start in random.permutation(notes.sample[notes.sample < notes.sample[-1] - length]).tolist():
        rows = (notes.sample - start) // every
        inside = (rows >= 0) & (rows < ROWS)
        odd = rows[inside & is_abnormal & (rows > NORMAL_ROWS + MARGIN) & (rows < ROWS - MARGIN)]
        if (inside & ~is_normal).sum() == len(odd) == abnormal:
            signal = wfdb.rdrecord(str(record), start, start + length, channels=[0]).p_signal[:, 0]
            period = ROWS / inside.sum()
            beat = slice(round(odd[0] - period / 2), round(odd[0] + period / 2)) if abnormal else slice(0)
            return Signal(signal.reshape(-1, every).mean(axis=1), period, beat)
    return None


def made_up(kind: str, random: Generator) -> Signal:
    """A signal like a walker's `gait`, a breathing patient's blood `pressure` or a town's `power`."""
    period = float(random.choice([24, 48, 96])) if kind == "power" else random.uniform(40, 320)
    pace = 1 + {"gait": 0.08, "pressure": 0.04, "power": 0}[kind] * _wander(2 * period, random)
    phase = np.cumsum(pace) / period
    values = np.zeros(ROWS)
    for _ in range(random.integers(2, 6)):  # a cycle is a few bumps, whose heights vary from cycle to cycle
        distance = (phase - random.random() + 0.5) % 1 - 0.5
        height = random.choice([1, 1, -0.6]) * random.uniform(0.3, 1) * (1 + 0.06 * _wander(period, random))
        values += height * np.exp(-0.5 * (distance / random.uniform(0.03, 0.15)) ** 2)
    values = (values - values.mean()) / values.std()
    if kind == "pressure":
        values += 0.5 * np.sin(2 * np.pi * phase / random.uniform(3.5, 6))
    if kind == "power":
        values = (values + 2) * np.where(phase % 7 < 5, 1, 0.6) + 0.4 * _wander(20 * period, random)
    return Signal(values + random.normal(0, random.choice([0.01, 0.04, 0.1]), ROWS), period, slice(0))


ODDITIES: dict[str, Callable[[Floats, Generator], Floats]] = {
    "reversed": lambda piece, _: piece[::-1],
    "flat": lambda piece, _: np.zeros_like(piece),
    "noisy": lambda piece, random: piece + random.normal(0, 0.35 * piece.std(), len(piece)),
    "smoothed": lambda piece, _: np.convolve(piece, np.ones(len(piece) // 4) / (len(piece) // 4), "same"),
    "larger": lambda piece, _: 1.6 * piece,
    "slower": lambda piece, _: _resampled(piece, 1.5),
    "faster": lambda piece, _: _resampled(piece, 0.6),
    "bump": lambda piece, _: piece + 1.5 * piece.std() * np.hanning(len(piece)) ** 8,
    "spike": lambda piece, _: piece + 3 * piece.std() * (np.arange(len(piece)) == len(piece) // 2),
}
"""Each changes about one cycle, from which the line between its ends has been taken."""


def with_oddity(normal: Signal, oddity: str, random: Generator) -> Signal:
    """Change one stretch. A third of the signals also get a wandering level or more noise throughout."""
    values, period = normal.values, normal.period
    start, length = int(random.integers(NORMAL_ROWS + MARGIN, ROWS - MARGIN)), round(period)
    first, last = float(values[start]), float(values[start + length - 1])
    piece = ODDITIES[oddity](values[start : start + length] - np.linspace(first, last, length), random)
    size = values.std()
    values = np.concatenate(
        [values[:start], piece + np.linspace(first, last, len(piece)), values[start + length :]]
    )
    distortion = random.integers(6)
    if distortion == 0:
        values += size * _wander(10 * period, random, len(values))
    if distortion == 1:
        values += random.normal(0, 0.15 * size, len(values))
    return Signal(values, period, slice(start, start + len(piece)))


def _wander(rows: float, random: Generator, length: int = ROWS) -> Floats:
    """Smooth noise of about unit size, which changes over `rows` rows."""
    from scipy.interpolate import CubicSpline

    knots = np.arange(0, length + rows, rows)
    return CubicSpline(knots, random.normal(size=len(knots)))(np.arange(length))


def _resampled(piece: Floats, factor: float) -> Floats:
    return np.interp(np.linspace(0, len(piece) - 1, round(factor * len(piece))), np.arange(len(piece)), piece)


def signals(kind: str, records: list[Path], seed: int) -> Iterator[Signal]:
    """The signals of one of `KINDS`: two for each oddity, or one for each record with a lone abnormal beat."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    if kind in KINDS[:2]:
        found = (heartbeats(records[at], random, kind == KINDS[0]) for at in random.permutation(len(records)))
        normal = filter(None, found)
    else:
        normal = filter(None, (made_up(kind, random) for _ in count()))
    for oddity, signal in zip([*ODDITIES] * 2, normal, strict=False):
        yield signal if kind == KINDS[0] else with_oddity(signal, oddity, random)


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
