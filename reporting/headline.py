"""The top of a report: incidents found, time to first alarm, false alarms a week, and warnings.

There is a warning if the realised rate is over the cap, or under a fifth of the chosen rate. A low rate gets no
warning if fewer than ten normal test rows were expected in alarm, or if a setting such as `alarm.min_duration` is
meant to lower it.

Data without times gets false alarms per 1,000 rows in place of those a week.
"""

from datetime import timedelta

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import counted, listed
from plantwatch.models.evaluation.gate_rules import GateSettings, deaf_warning
from plantwatch.models.evaluation.metrics import row_metrics
from plantwatch.models.evaluation.run_metrics import AlarmMetrics
from plantwatch.models.evaluation.scored_spans import aims_at_rate
from plantwatch.models.scoring.scored import likely_causes
from plantwatch.models.scoring.steps.adaptive_threshold import drift_report
from plantwatch.models.scoring.steps.level_shifts import change_report
from plantwatch.reporting.monitor_run import MonitorRun

DAY_MINUTES = 24 * 60
MAX_UNSCORED_SHARE = 0.05
SAMPLE_ROWS = 500
Tile = tuple[str, str]
"""A formatted value and its caption."""


def performance(run: MonitorRun, test: Flags) -> str:
    """Two sentences from the `test` rows: incidents found and time to first alarm, then the false alarms to expect."""
    truth = run.truth.only(test)
    metrics = run.metrics(truth)
    return f"{_incidents_found(run, metrics)} {_false_alarms(run, metrics, int(truth.normal.sum()))}"


def _incidents_found(run: MonitorRun, metrics: AlarmMetrics) -> str:
    if not metrics.incidents:
        return f"The test span has no {run.unit.incident_name} for {run.title} to find."
    found = f"On the test span, {run.title} found"
    if not run.unit.is_sequential:
        return f"{found} {metrics.recall:.0%} of the {run.unit.incident_name}s."
    found += f" {metrics.incidents_found} of {counted(metrics.incidents, run.unit.incident_name)}"
    if metrics.delay_rows is None:
        return f"{found}."
    if not metrics.delay_rows:
        return f"{found}, with no delay."
    return f"{found}, after {_delay(run, metrics.delay_rows)} on average."


def _false_alarms(run: MonitorRun, metrics: AlarmMetrics, normal_rows: int) -> str:
    step, weekly = run.history.step, metrics.false_alarms_per_week
    if not normal_rows:
        return "The test span has no normal rows, so false alarms could not be counted."
    if not metrics.fpr:
        quiet = _duration(normal_rows * step) if step else counted(normal_rows, run.unit.name)
        return f"Expect few false alarms: there was none in {quiet} of normal test data."
    if step is None:
        return f"Expect a false alarm on about {_round(1000 * metrics.fpr)} in 1,000 normal {run.unit.name}s."
    if not weekly:
        time = _duration(metrics.fpr * timedelta(weeks=1))
        return f"Expect about {time} of false alarms a week, all from alarms that reach beyond an incident."
    every = f", or one every {_round(1 / weekly)} weeks" if weekly < 0.67 else ""
    alarms = "1 false alarm" if _round(weekly) == "1" else f"{_round(weekly)} false alarms"
    return f"Expect about {alarms} a week{every}."


def _delay(run: MonitorRun, rows: float) -> str:
    return _duration(rows * run.history.step) if run.history.step else f"{_round(rows)} rows"


def tiles(run: MonitorRun, rows: Flags, is_test: bool) -> list[Tile]:
    """The monitor's main metrics on `rows`. In new data without known incidents, no alarm is called false."""
    truth, settings, shown = run.truth.only(rows), run.monitor.alarms.settings, []
    metrics = run.metrics(truth)
    if truth.incidents and not run.unit.is_sequential:
        shown.append((f"{metrics.recall:.0%}", f"of {run.unit.incident_name}s found"))
    elif truth.incidents:
        shown.append((f"{metrics.incidents_found} of {metrics.incidents}", "known incidents found"))
        if (delay := metrics.delay_rows) is not None:
            shown.append((_delay(run, delay) if delay else "no delay", "to first alarm, on average"))
    false, normal = ("false ", "normal ") if is_test or truth.incidents else ("", "")
    if metrics.false_alarms_per_week is not None:
        shown.append((_round(metrics.false_alarms_per_week), f"{false}alarms a week"))
    chosen = "" if settings.threshold == "k_sigma" else f"; you chose {settings.fpr * 100:g}%"
    shown.append((f"{metrics.fpr:.1%}", f"of {normal}{run.unit.name}s in alarm{chosen}"))
    return shown


def rate_warnings(run: MonitorRun, test: Flags, gate_has_warned: bool) -> list[str]:
    """A warning if the realised false-alarm rate on the `test` rows is far from the chosen rate, on either side."""
    truth, alarms = run.truth.only(test), run.monitor.alarms
    rate, chosen = row_metrics(run.alarm, truth).fpr, alarms.settings.fpr
    if alarms.settings.threshold == "k_sigma":  # no rate was chosen
        return []
    realised = f"{run.title} alarms on {rate:.2%} of normal test {run.unit.name}s"
    if rate > GateSettings().cap(chosen) and not gate_has_warned:
        return [
            f"{realised}, far more than the {chosen * 100:g}% that you chose. The plant may have changed since "
            "calibration, or the log may lack incidents."
        ]
    deaf = deaf_warning(rate, chosen, int(truth.normal.sum()))
    return [f"{run.title} {deaf}"] if deaf and aims_at_rate(alarms) else []


def outcome(run: MonitorRun) -> tuple[str, str]:
    """Two sentences for a report on new data: the alarms raised, and the false alarms to expect."""
    step, settings = run.history.step, run.monitor.alarms.settings
    alarms, scored = len(run.alarms), int(np.isfinite(run.scores).sum())
    extent = f"{_duration(scored * step)} of readings" if step else counted(scored, run.unit.name)
    found = f"{run.title} raised {counted(alarms, 'alarm') if alarms else 'no alarm'} in {extent}."
    if settings.threshold == "k_sigma":
        return found, f"Its threshold is {settings.sigmas:g} standard deviations above normal scores."
    if run.monitor.alarms.budget_rate is not None:
        return found, f"Its threshold is set for {settings.per_week:g} false alarms a week."
    minutes = f"about {_round(settings.fpr * DAY_MINUTES)} minutes a day"
    share = minutes if step else f"{settings.fpr * 100:g}% of {run.unit.name}s"
    return found, f"Its threshold lets false alarms take up {share}."


def warnings_about(run: MonitorRun, steps: pd.DataFrame | None) -> list[str]:
    """Warnings that the reader needs to interpret the monitor's metrics. `steps` are its smallest steps."""
    found = [*run.warnings, *run.monitor.alarms.calibration_warnings]
    if (unscored := int(np.isnan(run.scores).sum())) > MAX_UNSCORED_SHARE * len(run.scores):
        found.append(
            f"{unscored:,} of {counted(len(run.scores), run.unit.name)} got no score, so nothing could be found in "
            "them: the plant was off, the readings were missing or frozen, or the monitor was warming up."
        )
    sensors = run.monitor.sensors
    if len(changed := run.changed.nonzero()[0][:3]):
        for row, contributions in zip(changed, run.examine(run.rows[changed]).contributions, strict=True):
            found.append(change_report(likely_causes(contributions[None], sensors), run.when(row)))
    if len(absorbed := run.absorbed.nonzero()[0]):
        causes = likely_causes(run.examine(run.rows[absorbed[:SAMPLE_ROWS]]).contributions, sensors)
        found.append(drift_report(causes, len(absorbed), run.when(absorbed[0])))
    if steps is not None and steps["blind"].any():
        found.append(
            f"The monitor is blind to {listed(steps.index[steps['blind']], 10)}: it misses a step as large as the "
            "sensor's whole normal range. Log the faults and stops in the history, or try another detector."
        )
    return found


def _round(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}" if value < 100 else f"{value:,.0f}"


def _duration(length: timedelta) -> str:
    for unit, name, minimum in (
        (timedelta(days=1), "days", 2),
        (timedelta(hours=1), "h", 2),
        (timedelta(minutes=1), "min", 1),
    ):
        if length >= minimum * unit:
            return f"{_round(length / unit)} {name}"
    return format_duration(timedelta(seconds=round(length.total_seconds(), 1)))
