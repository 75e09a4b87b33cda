"""Runs the steps after cleaning on the measured rows only.

A stop, a frozen feed or a long silence ends the recording. The rows of a short gap get no score, and keep the alarm
of the row before. When the gap ends they are interpolated, so that the detector's window has no hole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plantwatch.models.cleaning.held_rows import interpolated
from plantwatch.models.core.arrays import Flags, Floats, Tensors, stretches
from plantwatch.models.scoring.scored import EVENTS, Scored
from plantwatch.models.scoring.steps.base import Block


@dataclass(frozen=True)
class LastMeasured:
    """The last measured row of the current recording. Its arrays have one row."""

    values: Floats
    marks: Tensors
    rows_since: int


def run_measured(
    block: Block,
    discrete: Flags,
    last: LastMeasured | None,
    run: Callable[[Block], Scored],
    restart: Callable[[int], None],
) -> tuple[Scored, LastMeasured | None]:
    """Results for every row of a cleaned block, and the state for the next block.

    `run` applies the later steps, and `restart` ends their recording and tells them how many rows they miss.
    `discrete` marks the state sensors.
    """
    pieces = []
    for rows in stretches(block.usable):
        if block.usable[rows.start]:
            scored, last = _run_recording(block.raw[rows], block.bridged[rows], discrete, last, run)
        else:
            restart(rows.stop - rows.start)
            scored, last = Scored.blank(*block.raw[rows].shape), None
        pieces.append(scored)
    scored = Scored.joined(pieces)
    scored.marks.update(block.marks)
    return scored, last


def _run_recording(
    values: Floats, bridged: Flags, discrete: Flags, last: LastMeasured | None, run: Callable[[Block], Scored]
) -> tuple[Scored, LastMeasured | None]:
    measured, result = np.flatnonzero(~bridged), Scored.blank(*values.shape)
    if not len(measured):
        if last is None:
            return result, None
        result.marks.update({name: mark.repeat(len(values), axis=0) for name, mark in last.marks.items()})
        return result, LastMeasured(last.values, last.marks, last.rows_since + len(values))

    rows = slice(0 if last else measured[0], measured[-1] + 1)
    filled, gaps = values[rows], bridged[rows]
    if last and (last.rows_since or gaps[0]):
        gaps = np.concatenate([[False], np.ones(last.rows_since, dtype=bool), gaps])
        filled = np.concatenate([last.values.repeat(1 + last.rows_since, axis=0), filled])
        filled, gaps = interpolated(filled, gaps, discrete)[1:], gaps[1:]
    elif gaps.any():
        filled = interpolated(filled, gaps, discrete)
    block = Block(filled)
    block.bridged = gaps
    scored = run(block)

    if len(measured) == len(values):
        result = scored
    else:
        result.contributions[measured], result.residuals[measured] = scored.contributions, scored.residuals
        result.expected[measured] = scored.expected
        for name, mark in scored.marks.items():
            before = last.marks[name] if last and name in last.marks else np.zeros_like(mark[:1])
            result.marks[name] = np.concatenate([before, mark])[np.cumsum(~bridged)]
            if name in EVENTS:
                result.marks[name][bridged] = False
    marks = {name: mark[-1:].copy() for name, mark in scored.marks.items() if name not in EVENTS}
    return result, LastMeasured(filled[-1:].copy(), marks, len(values) - rows.stop)
