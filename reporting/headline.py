"""What a report opens with: how many false alarms to expect, and a few plain figures."""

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
FEW_UNSCORED = 0.05
Tile = tuple[str, str]
"""A figure, and what it is."""


def expectation(watched: MonitorRun, test: Flags, after: str) -> str:
    """From the monitor's record on the test span. It is named, unless the sentence that this comes `after` does so."""
    source = "" if watched.title in after else f" from {watched.title}"
    truth, step = watched.truth.only(test), watched.history.step
    found, normal = alarm_metrics(watched.alarm, truth), int(truth.normal.sum())
    if not normal:
        return "The test span has no normal rows, so false alarms could not be counted."
    if not found["fpr"]:
        quiet = _rough(normal * step) if step else counted(normal, watched.unit)
        return f"Expect few false alarms{source}: there was none in {quiet} of normal test data."
    if step is None:
        return f"Expect a false alarm{source} on about {_round(1000 * found['fpr'])} in 1,000 normal {watched.unit}s."
    if not found["false_alarms"]:
        time = _rough(found["fpr"] * timedelta(days=1))
        return f"Expect about {time} of false alarms a day{source}, all from alarms that reach beyond an incident."
    daily = found["false_alarms_per_day"]
    every = f", or one every {_round(1 / daily)} days" if daily < 0.67 else ""
    alarms = "1 false alarm" if _round(daily) == "1" else f"{_round(daily)} false alarms"
    return f"Expect about {alarms} a day{source}{every}."


def tiles(watched: MonitorRun, rows: Flags) -> list[Tile]:
    """The monitor's record on `rows`."""
    truth, step, unit = watched.truth.only(rows), watched.history.step, watched.unit
    found, settings, shown = alarm_metrics(watched.alarm, truth), watched.monitor.alarms.settings, []
    chosen = "" if settings.threshold == "k_sigma" else f"; you chose {settings.fpr * 100:g}%"
    if truth.incidents and watched.history.beat:
        shown.append((f"{found['recall']:.0%}", "of abnormal beats found"))
    elif truth.incidents:
        shown.append((f"{found['incidents_found']} of {found['incidents']}", "known incidents found"))
        if (delay := found["delay_rows"]) is not None:
            late = "none" if not delay else _rough(delay * step) if step else f"{_round(delay)} rows"
            shown.append((late, "delay to their first alarm, on average"))
    kind = "normal " if truth.incidents else ""
    shown.append((f"{found['fpr']:.1%}", f"of {kind}{unit}s in alarm{chosen}"))
    if step and found["fpr"]:
        shown.append((_rough(found["fpr"] * timedelta(days=1)), f"in alarm per {kind}day"))
    return shown


def outcome(watched: MonitorRun) -> tuple[str, str]:
    """For new data: what was found, and what chance alone would bring."""
    step, settings = watched.history.step, watched.monitor.alarms.settings
    alarms, scored = (
        len(episodes(watched.alarm, watched.truth.recording)),
        int(np.isfinite(watched.scores).sum()),
    )
    extent = f"{_rough(scored * step)} of readings" if step else counted(scored, watched.unit)
    found = f"{watched.title} raised {counted(alarms, 'alarm') if alarms else 'no alarm'} in {extent}."
    if settings.threshold == "k_sigma":
        return found, f"Its threshold is {settings.sigmas:g} standard deviations above normal scores."
    rate = settings.fpr
    share = (
        f"about {_round(rate * DAY_MINUTES)} minutes a day" if step else f"{rate * 100:g}% of {watched.unit}s"
    )
    return found, f"Its threshold lets false alarms take up {share}."


def cautions(watched: MonitorRun) -> list[str]:
    """What qualifies the monitor's figures."""
    found = [*watched.warnings, *filter(None, [watched.monitor.alarms.data_warning])]
    if (unscored := int(np.isnan(watched.scores).sum())) > FEW_UNSCORED * len(watched.scores):
        found.append(
            f"{unscored:,} of {counted(len(watched.scores), watched.unit)} got no score, so nothing could be found in "
            "them: most readings were missing, or the monitor was warming up."
        )
    changed = watched.changed.nonzero()[0][:3]
    if len(changed):
        for judged, contributions in zip(
            changed, watched.examine(watched.rows[changed]).contributions, strict=True
        ):
            found.append(
                change_report(
                    likely_causes(contributions[None], watched.monitor.sensors), watched.when(judged)
                )
            )
    return found


def _round(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}" if value < 100 else f"{value:,.0f}"


def _rough(length: timedelta) -> str:
    for unit, name, least in (
        (timedelta(days=1), "days", 2),
        (timedelta(hours=1), "h", 2),
        (timedelta(minutes=1), "min", 1),
    ):
        if length >= least * unit:
            return f"{_round(length / unit)} {name}"
    return format_duration(timedelta(seconds=round(length.total_seconds(), 1)))
