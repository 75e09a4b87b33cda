"""The top of a report: the false alarms to expect, the main metrics and the warnings."""

from datetime import timedelta

import numpy as np

from plantwatch.models.core.arrays import Flags, episodes
from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import counted
from plantwatch.models.evaluation.summary import alarm_metrics
from plantwatch.models.scoring.scored import likely_causes
from plantwatch.models.scoring.steps.level_shifts import change_report
from plantwatch.reporting.monitor_run import MonitorRun

DAY_MINUTES = 24 * 60
MAX_UNSCORED_SHARE = 0.05
Tile = tuple[str, str]
"""A formatted value and its caption."""


def expectation(run: MonitorRun, test: Flags, after: str) -> str:
    """A sentence on the false alarms to expect, from the `test` rows. It names the monitor unless `after` does."""
    source = "" if run.title in after else f" from {run.title}"
    truth, step = run.truth.only(test), run.history.step
    found, normal = alarm_metrics(run.alarm, truth), int(truth.normal.sum())
    if not normal:
        return "The test span has no normal rows, so false alarms could not be counted."
    if not found.fpr:
        quiet = _duration(normal * step) if step else counted(normal, run.unit.name)
        return f"Expect few false alarms{source}: there was none in {quiet} of normal test data."
    if step is None:
        return f"Expect a false alarm{source} on about {_round(1000 * found.fpr)} in 1,000 normal {run.unit.name}s."
    daily = found.false_alarms_per_day
    if not daily:
        time = _duration(found.fpr * timedelta(days=1))
        return f"Expect about {time} of false alarms a day{source}, all from alarms that reach beyond an incident."
    every = f", or one every {_round(1 / daily)} days" if daily < 0.67 else ""
    alarms = "1 false alarm" if _round(daily) == "1" else f"{_round(daily)} false alarms"
    return f"Expect about {alarms} a day{source}{every}."


def tiles(run: MonitorRun, rows: Flags) -> list[Tile]:
    """The monitor's main metrics on `rows`."""
    truth, step, unit = run.truth.only(rows), run.history.step, run.unit.name
    found, settings, shown = alarm_metrics(run.alarm, truth), run.monitor.alarms.settings, []
    chosen = "" if settings.threshold == "k_sigma" else f"; you chose {settings.fpr * 100:g}%"
    if truth.incidents and not run.unit.is_sequential:
        shown.append((f"{found.recall:.0%}", f"of {run.unit.incident_name}s found"))
    elif truth.incidents:
        shown.append((f"{found.incidents_found} of {found.incidents}", "known incidents found"))
        if (delay := found.delay_rows) is not None:
            late = "none" if not delay else _duration(delay * step) if step else f"{_round(delay)} rows"
            shown.append((late, "delay to their first alarm, on average"))
    kind = "normal " if truth.incidents else ""
    shown.append((f"{found.fpr:.1%}", f"of {kind}{unit}s in alarm{chosen}"))
    if step and found.fpr:
        shown.append((_duration(found.fpr * timedelta(days=1)), f"in alarm per {kind}day"))
    return shown


def outcome(run: MonitorRun) -> tuple[str, str]:
    """Two sentences for a report on new data: the alarms raised, and the false alarms to expect."""
    step, settings = run.history.step, run.monitor.alarms.settings
    alarms, scored = (
        len(episodes(run.alarm, run.truth.recording)),
        int(np.isfinite(run.scores).sum()),
    )
    extent = f"{_duration(scored * step)} of readings" if step else counted(scored, run.unit.name)
    found = f"{run.title} raised {counted(alarms, 'alarm') if alarms else 'no alarm'} in {extent}."
    if settings.threshold == "k_sigma":
        return found, f"Its threshold is {settings.sigmas:g} standard deviations above normal scores."
    rate = settings.fpr
    share = (
        f"about {_round(rate * DAY_MINUTES)} minutes a day"
        if step
        else f"{rate * 100:g}% of {run.unit.name}s"
    )
    return found, f"Its threshold lets false alarms take up {share}."


def warnings_about(run: MonitorRun) -> list[str]:
    """Warnings that the reader needs to interpret the monitor's metrics."""
    found = [*run.warnings, *filter(None, [run.monitor.alarms.data_warning])]
    if (unscored := int(np.isnan(run.scores).sum())) > MAX_UNSCORED_SHARE * len(run.scores):
        found.append(
            f"{unscored:,} of {counted(len(run.scores), run.unit.name)} got no score, so nothing could be found in "
            "them: most readings were missing, or the monitor was warming up."
        )
    changed = run.changed.nonzero()[0][:3]
    if len(changed):
        for row, contributions in zip(changed, run.examine(run.rows[changed]).contributions, strict=True):
            found.append(
                change_report(likely_causes(contributions[None], run.monitor.sensors), run.when(row))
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
