"""Runs the steps after cleaning on the measured rows only.

A stop, a frozen feed or a long silence ends the recording. The rows of a short gap, and the first rows after it, get
no score and keep the alarm of the row before. The gap is interpolated, so that the detector's window has no hole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plantwatch.models.cleaning.held_rows import interpolated
from plantwatch.models.core.arrays import Flags, Floats, Tensors, stretches
from plantwatch.models.scoring.scored import EVENTS, Scored
from plantwatch.models.scoring.steps.base import Block


@dataclass(frozen=True)
class LastScored:
    """The last row that the later steps got in this recording, and the skipped rows that wait behind it."""

    values: Floats
    bridged: Flags
    marks: Tensors
    """Of that last row alone."""


def run_measured(
    block: Block,
    discrete: Flags,
    last: LastScored | None,
    run: Callable[[Block], Scored],
    restart: Callable[[int], None],
) -> tuple[Scored, LastScored | None]:
    """Results for every row of a cleaned block, and the state for the next block.

    `run` applies the later steps, and `restart` ends their recording and tells them how many rows they miss.
    `discrete` marks the state sensors.
    """
    pieces = []
    for rows in stretches(block.usable):
        if block.usable[rows.start]:
            scored, last = _run_recording(block, rows, discrete, last, run)
        else:
            restart(rows.stop - rows.start)
            scored, last = Scored.blank(*block.raw[rows].shape), None
        pieces.append(scored)
    scored = Scored.joined(pieces)
    scored.marks.update(block.marks)
    return scored, last


def _run_recording(
    block: Block, rows: slice, discrete: Flags, last: LastScored | None, run: Callable[[Block], Scored]
) -> tuple[Scored, LastScored | None]:
    values, bridged, skipped = block.raw[rows], block.bridged[rows], block.skipped[rows]
    kept, result = np.flatnonzero(~skipped), Scored.blank(*values.shape)
    if not len(kept):
        if last is None:
            return result, None
        result.marks.update({name: mark.repeat(len(values), axis=0) for name, mark in last.marks.items()})
        return result, LastScored(
            np.vstack([last.values, values]), np.append(last.bridged, bridged), last.marks
        )

    now = slice(0 if last else kept[0], kept[-1] + 1)
    filled, gaps, skips = values[now], bridged[now], skipped[now]
    if last and (len(last.values) > 1 or gaps[0]):
        filled = interpolated(np.vstack([last.values, filled]), np.append(last.bridged, gaps), discrete)[1:]
        skips = np.append(np.ones(len(last.values) - 1, dtype=bool), skips)
    elif gaps.any():
        filled = interpolated(filled, gaps, discrete)
    inner = Block(filled)
    inner.skipped = skips
    scored = run(inner)

    if len(kept) == len(values):
        result = scored
    else:
        result.contributions[kept], result.residuals[kept] = scored.contributions, scored.residuals
        result.expected[kept] = scored.expected
        for name, mark in scored.marks.items():
            before = last.marks[name] if last and name in last.marks else np.zeros_like(mark[:1])
            result.marks[name] = np.concatenate([before, mark])[np.cumsum(~skipped)]
            if name in EVENTS:
                result.marks[name][skipped] = False
    marks = {name: mark[-1:].copy() for name, mark in scored.marks.items() if name not in EVENTS}
    return result, LastScored(values[kept[-1] :].copy(), bridged[kept[-1] :].copy(), marks)
