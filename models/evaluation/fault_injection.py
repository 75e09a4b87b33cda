"""Synthetic fault injection, to evaluate monitors on plants that have logged too few incidents.

`prepare` makes a copy of validation and test with faults in about a tenth of the rows: bias, drift, spike and noise
at 1, 2 and 4 standard deviations of the fit span, and a stuck sensor, replayed readings and swapped rows. They are
seeded, the same for all detectors, never in a counter or a stop, and listed in `data/prepared/judging/faults.json`.
A span without incidents is evaluated on its copy, and `gate.json`, the report and the registry then say `injected`.
The realised false-alarm rate always comes from the rows as recorded.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags, Floats, Ints, Reader
from plantwatch.models.timeseries.history import INCIDENT, NORMAL, UNKNOWN, History
from plantwatch.models.timeseries.units import unit_of

KINDS = [
    *((kind, size) for kind in ("bias", "drift", "spike", "noise") for size in (1, 2, 4)),
    *((kind, 0) for kind in ("stuck", "replay", "swapped rows")),
]
SPACING = 9  # fault lengths from one fault to the next, which puts about a tenth of the rows in faults
MAX_LOOKBACK = 100  # replayed and swapped rows come from at most this many fault lengths earlier
MIN_ROWS, MAX_ROWS, SPIKE_ROWS = 4, 200, 2


@dataclass(frozen=True)
class Fault:
    """One injected fault, from row `first` to row `last` of the history."""

    first: int
    last: int
    kind: str
    size: int
    """In standard deviations of the fit span; 0 where size does not apply."""
    sensor: str | None


@dataclass(frozen=True)
class Injection:
    """The rows in which the copy with injected faults differs from the history."""

    labels: Ints
    """A label for each row of the span. Injected faults are incidents, and real incidents are unknown."""
    rows: Ints
    values: Floats
    """The new readings of `rows`: [rows, sensors]."""
    faults: list[Fault]


def inject(
    history: History,
    span: Flags,
    read: Reader,
    fit: pd.DataFrame,
    seed: list[int],
    usable: Flags | bool = True,
    counters: Sequence[int] = (),
) -> Injection:
    """Inject faults into the normal, `usable` rows of `span`. Their sizes are in standard deviations of `fit`.

    A sensor with no spread in `fit` gets no fault of its own. The sensors at the places `counters` never change,
    since a total that jumps back would be a second fault after the first.
    """
    random = np.random.default_rng(seed)
    clean = span & (history.labels != INCIDENT)
    labels = np.where(clean, NORMAL, UNKNOWN).astype(np.int16)
    spread = np.nan_to_num(fit.std().to_numpy())
    analogue = (spread > 0) & (((fit > fit.min()) & (fit < fit.max())).any().to_numpy())
    sensors = np.flatnonzero(analogue if analogue.any() else spread > 0 if spread.any() else spread == 0)

    rows = np.flatnonzero(clean & usable)
    unit = unit_of(history)
    length = unit.length
    if unit.is_sequential:
        length = int(np.clip(len(rows) // (SPACING * len(KINDS)), MIN_ROWS, MAX_ROWS))
    blocks = rows[: len(rows) // length * length].reshape(-1, length)
    whole = blocks[:, -1] - blocks[:, 0] == length - 1
    blocks = blocks[whole & (history.recording[blocks[:, 0]] == history.recording[blocks[:, -1]])]
    places = np.arange(min(SPACING // 2, len(blocks) // 2), len(blocks), SPACING)
    kinds = np.concatenate([random.permutation(len(KINDS)) for _ in range(len(places) // len(KINDS) + 1)])

    faults, values = [], [read(rows[:0])]
    for place, (kind, size) in zip(places, (KINDS[entry] for entry in kinds), strict=False):
        block = blocks[place][:SPIKE_ROWS] if kind == "spike" and unit.is_sequential else blocks[place]
        original = read(block)
        earlier = read(
            blocks[(place - random.integers(1, np.clip(len(blocks), 2, MAX_LOOKBACK))) % len(blocks)]
        )
        for sensor in random.permutation(sensors):  # until the fault changes something
            shift = random.choice([-1, 1]) * size * (spread[sensor] or 1)
            faulty = _faulty(original, kind, sensor, shift, earlier, random)
            faulty[:, list(counters)] = original[:, list(counters)]
            if not np.array_equal(faulty, original, equal_nan=True):
                labels[block] = INCIDENT
                values.append(faulty)
                name = None if kind == "swapped rows" else fit.columns[sensor]
                faults.append(Fault(int(block[0]), int(block[-1]), kind, size, name))
                break
    return Injection(labels[span], np.flatnonzero(labels == INCIDENT), np.concatenate(values), faults)


def _faulty(
    rows: Floats, kind: str, sensor: int, size: float, earlier: Floats, random: np.random.Generator
) -> Floats:
    rows = rows.copy()
    if kind == "bias":
        rows[:, sensor] += size
    elif kind == "spike":
        rows[:SPIKE_ROWS, sensor] += size
    elif kind == "drift":
        rows[:, sensor] += size * np.arange(1, len(rows) + 1) / len(rows)
    elif kind == "noise":
        rows[:, sensor] += size * random.standard_normal(len(rows))
    elif kind == "stuck":
        rows[:, sensor] = rows[0, sensor]
    elif kind == "replay":
        rows[:, sensor] = earlier[:, sensor]
    else:
        rows = random.permutation(earlier)
    return rows
