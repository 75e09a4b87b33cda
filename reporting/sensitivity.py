"""The report's table of the smallest step that the monitor catches in each sensor."""

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import listed
from plantwatch.models.evaluation.sensitivity import MAX_ROWS
from plantwatch.reporting.monitor_run import MonitorRun


def steps_table(run: MonitorRun) -> pd.DataFrame | None:
    """Measured on the normal stretch that has most rows out of alarm. The least sensitive sensor comes first."""
    quiet = ~run.alarm & ~np.isnan(run.scores)
    stretches = episodes(~run.truth.faulty, run.truth.recording)
    if not run.unit.is_sequential or not stretches:
        return None
    best = max(stretches, key=lambda rows: quiet[rows][-MAX_ROWS:].sum())
    rows = np.arange(run.rows[best][-MAX_ROWS:][0], run.rows[best][-1] + 1)
    table = run.monitor.smallest_steps(pd.DataFrame(run.read(rows), columns=list(run.monitor.sensors)))
    return table.iloc[np.argsort(-table["step"] / table["range"], kind="stable")] if len(table) else None


def blind_warnings(table: pd.DataFrame | None) -> list[str]:
    if table is None or not table["blind"].any():
        return []
    return [
        f"The monitor is blind to {listed(table.index[table['blind']], 10)}: it misses a step as large as the "
        "sensor's whole normal range. Log the faults and stops in the history, or try another detector."
    ]
