"""When a backtest retrains, and how it splits the history that is known by then."""

from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.core.durations import parse_length
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.timeseries.history import History
from plantwatch.models.timeseries.splits import SHARES, TEST, SplitSettings, is_start, split
from plantwatch.models.timeseries.units import format_position
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.sources.incidents import parse_incident

DEFAULT_RETRAININGS = 5


def parse_interval(every: int | str) -> int | timedelta:
    """The time or the number of rows between retrainings."""
    if interval := parse_length(every):
        return interval
    raise PlantwatchError(
        f"--every should be a length of time such as 7d, or a number of rows, not '{every}'."
    )


def first_cut(history: History, start: str | None, spans: SplitSettings, reader: ProjectReader) -> Any:
    """The time or row number of the first training: `start`, or by default the start of the test span."""
    index = history.marks.index
    if start is None:
        return index[np.argmax(split(history, reader.in_zone(spans, index)) == TEST)]
    text, cut = start.removeprefix("row ") if history.step is None else start, None
    with suppress(PlantwatchError):
        cut = parse_incident(text, text, "", reader.settings, reader.decisions, index).start
    if cut is None or not index[0] < cut <= index[-1]:
        kind = "a row number" if history.step is None else "a time"
        raise PlantwatchError(
            f"--from should be {kind} after {format_position(index[0])} and up to "
            f"{format_position(index[-1])}, the range of the data, not '{start}'."
        )
    return cut


def retraining_cuts(
    index: pd.Index, first: Any, interval: int | timedelta | None, min_rows: int
) -> list[Any]:
    """The time or row number of each retraining. Each has at least `min_rows` new rows, and a row after it."""
    later = index[index >= first]
    if isinstance(interval, timedelta):
        if not isinstance(index, pd.DatetimeIndex):
            raise PlantwatchError(
                "--every is a length of time, but the data has no times. Give a number of rows."
            )
        # Each row is due to be learnt at the first scheduled time after it.
        due = first + ((later - first) // interval + 1).unique() * pd.Timedelta(interval)
        due = due[due <= later[-1]]
    else:
        rows = interval or -(-len(later) // DEFAULT_RETRAININGS)
        due = later[rows::rows]
    cuts = [first]
    for cut in due:
        if index.searchsorted(cut) - index.searchsorted(cuts[-1]) >= min_rows:
            cuts.append(cut)
    return cuts


def rolling_split(spans: SplitSettings, rows: int) -> SplitSettings:
    """`spans` with each fixed start replaced by a length: the default share of the `rows` that are known at first.

    A span's own length would depend on how much data came later, and may not fit into the earlier history.
    """
    lengths = {name: max(1, round(SHARES[name] * rows)) for name, boundary in spans if is_start(boundary)}
    return spans.model_copy(update=lengths)
