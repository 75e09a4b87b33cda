"""Injected faults: evidence for plants that have logged too few incidents."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plantwatch.models.arrays import Flags, Floats
from plantwatch.models.history import INCIDENT, NORMAL, UNKNOWN, History

KINDS = [
    *((kind, size) for kind in ("bias", "drift", "spike", "noise") for size in (1, 2, 4)),
    *((kind, 0) for kind in ("stuck", "replay", "swapped rows")),
]
ROOM = 9  # fault lengths from one fault to the next, which puts about a tenth of the rows in faults
SHORTEST, LONGEST, SPIKE = 4, 200, 2


@dataclass(frozen=True)
class Fault:
    first: int
    last: int
    kind: str
    size: int
    """In standard deviations of the fit span; 0 where size does not apply."""
    sensor: str | None


def inject(history: History, span: Flags, fit: pd.DataFrame, seed: list[int]) -> tuple[History, list[Fault]]:
    """A copy with faults in `span`, made from that span's own rows and the spread of `fit`.

    There the faults are the incidents, and real incidents become unknown.
    """
    random = np.random.default_rng(seed)
    values, labels = history.readings.to_numpy(copy=True), history.labels.copy()
    clean = span & (labels != INCIDENT)
    labels[span] = np.where(clean[span], NORMAL, UNKNOWN)
    spread = np.nan_to_num(fit.std().to_numpy())
    analogue = (spread > 0) & (((fit > fit.min()) & (fit < fit.max())).any().to_numpy())
    sensors = np.flatnonzero(analogue if analogue.any() else spread > 0 if spread.any() else spread == 0)

    rows = np.flatnonzero(clean)
    length = history.beat or int(np.clip(len(rows) // (ROOM * len(KINDS)), SHORTEST, LONGEST))
    blocks = rows[: len(rows) // length * length].reshape(-1, length)
    whole = blocks[:, -1] - blocks[:, 0] == length - 1
    blocks = blocks[whole & (history.recording[blocks[:, 0]] == history.recording[blocks[:, -1]])]
    places = np.arange(min(ROOM // 2, len(blocks) // 2), len(blocks), ROOM)
    kinds = np.concatenate([random.permutation(len(KINDS)) for _ in range(len(places) // len(KINDS) + 1)])

    faults, original = [], history.readings.to_numpy()
    for place, (kind, size) in zip(places, (KINDS[entry] for entry in kinds), strict=False):
        block = blocks[place][:SPIKE] if kind == "spike" and not history.beat else blocks[place]
        elsewhere = original[blocks[(place + random.integers(1, max(2, len(blocks)))) % len(blocks)]]
        for sensor in random.permutation(sensors):  # until the fault changes something
            sign = random.choice([-1, 1])
            faulty = _faulty(
                original[block], kind, sensor, sign * size * (spread[sensor] or 1), elsewhere, random
            )
            if not np.array_equal(faulty, original[block], equal_nan=True):
                values[block], labels[block] = faulty, INCIDENT
                name = None if kind == "swapped rows" else history.sensors[sensor]
                faults.append(Fault(int(block[0]), int(block[-1]), kind, size, name))
                break
    readings = pd.DataFrame(values, history.readings.index, history.sensors)
    return replace(history, readings=readings, marks=history.marks.assign(label=labels)), faults


def _faulty(
    rows: Floats, kind: str, sensor: int, size: float, elsewhere: Floats, random: np.random.Generator
) -> Floats:
    rows = rows.copy()
    if kind == "bias":
        rows[:, sensor] += size
    elif kind == "spike":
        rows[:SPIKE, sensor] += size
    elif kind == "drift":
        rows[:, sensor] += size * np.arange(1, len(rows) + 1) / len(rows)
    elif kind == "noise":
        rows[:, sensor] += size * random.standard_normal(len(rows))
    elif kind == "stuck":
        rows[:, sensor] = rows[0, sensor]
    elif kind == "replay":
        rows[:, sensor] = elsewhere[:, sensor]
    else:
        rows = random.permutation(elsewhere)
    return rows
