"""The geometry of the SVG charts. Every position is a percentage of the plot, so a chart fits any width."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.web.pages.wording import number

MAX_X_TICKS, MAX_Y_TICKS = 5, 4
GAP = 4  # a line is broken where two rows are this many times further apart than their neighbours
_CLOCK_STEPS = {1: (1, 2, 5, 10, 15, 30), 60: (1, 2, 5, 10, 15, 30), 3600: (1, 2, 3, 6, 12, 24)}
"""For a second, a minute and an hour, how many of them may lie between two ticks."""
_HUGE = 1e150  # differences of larger readings could overflow


@dataclass(frozen=True)
class Chart:
    lines: dict[str, str]
    """An SVG path for each name, which is also its CSS class."""
    bands: list[tuple[float, float]]
    """The left edge and the width of each stretch in alarm."""
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    is_cut: bool
    """Whether some values lie above the top."""


def chart(
    numbers: Ints,
    lines: Mapping[str, Floats],
    alarm: Flags,
    example: Any,
    floor: float | None = None,
    ceiling: float = math.inf,
) -> Chart | None:
    """Lines over rows that are numbered as in the store. None if there is nothing to draw.

    `example` is one row's position as events give it. It tells times from row numbers, and whether they have a
    zone. The y axis reaches down to `floor` at least, and values above `ceiling` are drawn at it.
    """
    values = np.clip(np.array(list(lines.values())), -_HUGE, _HUGE)
    if len(numbers) < 2 or np.isnan(values).all():
        return None
    shown = np.minimum(values, ceiling)
    low, high = float(np.nanmin(shown)), float(np.nanmax(shown))
    low = low if floor is None else min(low, floor)
    margin = 0.06 * (high - low) or 0.05 * abs(high) or 1.0
    low, high = low if low == floor else low - margin, high + margin
    first, width = int(numbers[0]), max(1, int(numbers[-1] - numbers[0]))
    x, breaks = 100 * ((numbers - first) / width), _breaks(numbers)
    half_row = float(np.diff(x).min()) / 2
    edges = [
        (max(0.0, x[rows.start] - half_row), min(100.0, x[rows.stop - 1] + half_row))
        for rows in episodes(alarm, np.cumsum(breaks))
    ]
    y, x_ticks = 100 * (high - shown) / (high - low), _x_ticks(first, first + width, example)
    return Chart(
        lines={name: _path(x, line, breaks) for name, line in zip(lines, y, strict=True)},
        bands=[(round(left, 2), round(max(right - left, 0.2), 2)) for left, right in edges],
        x_ticks=[(round(100 * (at - first) / width, 2), label) for at, label in x_ticks],
        y_ticks=[(round(100 * (high - at) / (high - low), 2), label) for at, label in _y_ticks(low, high)],
        is_cut=bool((values > ceiling).any()),
    )


def score_chart(
    numbers: Ints, score: Floats, threshold: Floats, alarm: Flags, example: Any, most: float = math.inf
) -> Chart | None:
    """The score and its threshold. The axis ends at `most` times the threshold, so that the two stay readable."""
    highest = float(np.max(threshold, initial=0))
    ceiling = most * highest if highest > 0 else math.inf
    return chart(numbers, {"threshold": threshold, "score": score}, alarm, example, 0, ceiling)


def _breaks(numbers: Ints) -> Flags:
    """Which rows come after a gap."""
    steps = np.diff(numbers).astype(float)
    around = np.pad(steps, 1, constant_values=np.inf)
    return np.append(False, steps > GAP * np.minimum(around[:-2], around[2:]))


def _path(x: Floats, y: Floats, breaks: Flags) -> str:
    """A piece of line for each run of values. `h0` makes a lone value show as a dot."""
    pieces = episodes(~np.isnan(y), np.cumsum(breaks))
    points = [f"{across:.2f},{down:.1f}" for across, down in zip(x.tolist(), y.tolist(), strict=True)]
    return "".join(f"M{' '.join(points[rows])}h0" for rows in pieces)


def _round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is not under `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)


def _multiples(step: float, low: float, high: float) -> range:
    return range(math.ceil(low / step), math.floor(high / step) + 1)


def _y_ticks(low: float, high: float) -> list[tuple[float, str]]:
    step = _round_step(max((high - low) / (MAX_Y_TICKS + 0.9), 1e-300))
    decimals, is_plain = max(0, -math.floor(math.log10(step))), step >= 1e-6 and max(-low, high) < 1e7
    ticks = [count * step for count in _multiples(step, low, high)[: MAX_Y_TICKS + 1]]
    return [(at, f"{at:,.{decimals}f}".replace("-", "−") if is_plain else number(at)) for at in ticks]


def _x_ticks(first: int, last: int, example: Any) -> list[tuple[float, str]]:
    if not isinstance(example, str):
        rows = round(_round_step(max(1, (last - first) / MAX_X_TICKS)))
        return [(count * rows, f"{count * rows:,}") for count in _multiples(rows, first, last)]
    time = datetime.fromisoformat(example)
    offset = time.astimezone().utcoffset() if time.tzinfo else None
    shift = offset.total_seconds() if offset else 0.0
    start, end = first / 1e9 + shift, last / 1e9 + shift
    least = max((end - start) / MAX_X_TICKS, 1e-9)
    steps = (unit * count for unit, counts in _CLOCK_STEPS.items() for count in counts)
    step = next((each for each in steps if each >= least), 86_400 * _round_step(least / 86_400))

    def label(seconds: float) -> str:
        shape = "%d %b" if seconds % 86_400 == 0 else "%H:%M" if step >= 60 else "%H:%M:%S"
        return datetime.fromtimestamp(seconds, UTC).strftime(shape)

    return [((count * step - shift) * 1e9, label(count * step)) for count in _multiples(step, start, end)]
