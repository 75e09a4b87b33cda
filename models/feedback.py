"""Teaches a fitted monitor what people have said of alarms. Its weights and thresholds stay as they are.

A verdict comes with raw readings, so every monitor finds the level or the pattern in its own residuals.

After `false`, the monitor is quiet when the same sensors are out in the same direction, by up to about a quarter
more, and for up to twice as long. Anything larger, longer or in another sensor still alarms. A real fault that
looks just like the false alarm is missed. Retraining warns you if that would hide one of the latest logged
incidents. A faint alarm, in which no single reading stood out, gives no pattern, and may come back.

After `new-normal`, the new level, the old level and the way between them are all normal. A further move still
alarms, and so does a fault in another sensor. A sensor that has become noisier is allowed that noise. The level is
learnt from the later half of the alarm, so wait until the plant has settled. If you did not, and a second alarm
opens, give it the same verdict. A level stays until you undo it.

The baselines learn from verdicts as the candidates do. Most verdicts are on the champion's own alarms, so the gate
takes care that they do not flatter it:

- An incident that began as the champion's alarm gives no weight against a challenger.
- Patterns are added after thresholds and metrics are computed. So a false alarm in the test span still counts
  against every monitor that raises it, and the report's false-alarm rate is that without the patterns.
- Candidates, baselines and the champion all get a new level, and the rows from which it was learnt count for none
  of them.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats, Ints, episodes
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.models.scoring.steps.base import Block, Step
from plantwatch.models.scoring.steps.control_chart import ControlChart
from plantwatch.models.scoring.steps.known_patterns import KnownPatterns, Pattern, excursion_lengths
from plantwatch.models.scoring.steps.level_shifts import LevelShifts
from plantwatch.models.scoring.steps.new_levels import NewLevel, NewLevels
from plantwatch.models.scoring.steps.table import PLANT_STEPS

MARGIN_ROWS = 10  # another monitor may see a pattern begin a little earlier, or end later
LEVEL_ROWS = 256
SETTLED_ROWS = 10
MAX_WARM_UP_ROWS = 1000
MAX_CORRECTIONS = 8
STEP_MARGIN = 1.25  # one row gives a step only roughly, and a level covers all smaller steps
MIN_LIMIT = 1e-3  # for sensors that never move
MAX_LIMIT = 4  # standard deviations


@dataclass(frozen=True)
class AnsweredAlarm:
    """An alarm that was normal, with the readings in and around it."""

    id: str
    is_new_normal: bool
    """Otherwise it was a false alarm."""
    sensors: tuple[str, ...]
    readings: Floats
    """[rows, sensors]"""
    ticks: Ints
    """Each row's distance from the alarm's first row, in steps. A long alarm lacks some rows."""
    length: int
    """The number of steps that the alarm lasted."""

    @property
    def level_start(self) -> int:
        """The tick from which the rows show the new level: the later half of them, since the plant settles first."""
        return int(max(self.ticks[-1] // 2, self.ticks[-1] - LEVEL_ROWS + 1))


def with_verdicts(scorer: Scorer, answered: Sequence[AnsweredAlarm]) -> Scorer:
    """`scorer` with the levels and patterns of these alarms, and of no others."""
    levels = {alarm.id for alarm in answered if alarm.is_new_normal}
    scorer = with_levels(without_alarms(scorer, taught_alarms(scorer).keys() - levels), answered)
    found = {alarm.id: _residuals(scorer, alarm, 0) for alarm in answered if not alarm.is_new_normal}
    examples = {id: rows for id, rows in found.items() if rows}
    if not examples:
        return scorer
    limits = _limits(scorer, list(examples.values()))
    patterns = {id: _pattern(rows, limits, scorer.detector.output.bounded) for id, rows in examples.items()}
    known = {id: pattern for id, pattern in patterns.items() if pattern}
    return _with_step(scorer, KnownPatterns(limits, known)) if known else scorer


def with_levels(scorer: Scorer, answered: Sequence[AnsweredAlarm]) -> Scorer:
    """`scorer` with the levels of the new normals among these alarms, beside those that it has."""
    step, plain = scorer.step(NewLevels), scorer.without(NewLevels)
    levels = dict(step.levels) if step else {}
    for alarm in answered:
        if alarm.is_new_normal and alarm.id not in levels and (level := _level(plain, alarm)):
            levels[alarm.id] = level
    return _with_step(scorer, NewLevels(dict(sorted(levels.items())))) if levels else scorer


def taught_alarms(scorer: Scorer) -> dict[str, bool]:
    """The ids of the alarms that `scorer` has learnt from, and whether each was a new normal."""
    levels, known = scorer.step(NewLevels), scorer.step(KnownPatterns)
    return dict.fromkeys(levels.levels if levels else (), True) | dict.fromkeys(
        known.patterns if known else (), False
    )


def without_alarms(scorer: Scorer, ids: Collection[str]) -> Scorer:
    """`scorer` without what it has learnt from these alarms."""
    levels, known = scorer.step(NewLevels), scorer.step(KnownPatterns)
    scorer = scorer.without(NewLevels, KnownPatterns)
    if levels and (kept := {id: each for id, each in levels.levels.items() if id not in ids}):
        scorer = _with_step(scorer, NewLevels(kept))
    if known and (patterns := {id: each for id, each in known.patterns.items() if id not in ids}):
        scorer = _with_step(scorer, replace(known, patterns=patterns))
    return scorer


def _with_step(scorer: Scorer, new: Step) -> Scorer:
    return replace(scorer, steps=tuple(sorted([*scorer.without(type(new)).steps, new], key=_place)))


def _place(step: Step) -> int:
    return [kind.key for kind in PLANT_STEPS].index(step.key)


@dataclass(frozen=True)
class _Residuals:
    """A monitor's standardised residuals on the rows of an answered alarm that it could score."""

    alarm: AnsweredAlarm
    ticks: Ints
    statistics: Floats
    errors: Floats


class _Probe(Step):
    """Copies what the steps before it have found into the block's marks."""

    key = "probe"

    def run(self, block: Block, stream: None) -> None:
        block.marks[self.key] = np.full((len(block.raw), block.statistics.shape[1]), np.nan)
        block.marks[self.key][block.scorable], block.marks["errors"] = block.statistics, block.errors


def _residuals(scorer: Scorer, alarm: AnsweredAlarm, warm_up: int) -> _Residuals | None:
    """None if no row can be scored. Where rows are too few to warm the monitor up, they are mirrored."""
    if scorer.beat or not (alarm.ticks >= 0).any():
        return None
    window, earlier = scorer.detector.warm_up_rows, int((alarm.ticks < 0).sum())
    columns = [alarm.sensors.index(name) if name in alarm.sensors else -1 for name in scorer.sensors]
    raw = np.pad(alarm.readings, ((0, 0), (0, 1)), constant_values=np.nan)[:, columns]
    before = max(0, max(warm_up, window + MARGIN_ROWS) - earlier)
    lead = np.pad(raw[: max(1, earlier)], ((before, 0), (0, 0)), "reflect")[: before + earlier]
    raw = np.vstack([lead, raw[earlier:]])
    ticks = np.append(alarm.ticks[0] - np.arange(before, 0, -1), alarm.ticks)
    steps = [step for step in scorer.steps if _place(step) < PLANT_STEPS.index(LevelShifts)]
    marks = replace(scorer, steps=(*steps, _Probe())).run(raw, {}).marks
    if _Probe.key not in marks:
        return None
    scored = np.isfinite(marks[_Probe.key]).all(axis=1) & _has_whole_window(ticks, window)
    if not (scored & (ticks >= 0)).any():
        return None
    return _Residuals(alarm, ticks[scored], marks[_Probe.key][scored], marks["errors"][scored])


def _has_whole_window(ticks: Ints, window: int) -> Flags:
    return ticks - ticks[np.maximum(np.arange(len(ticks)) - window, 0)] <= window


def _limits(scorer: Scorer, examples: list[_Residuals]) -> Floats:
    """The 99th percentile of each column's normal residuals, or else of those just before the alarms."""
    if shifts := scorer.step(LevelShifts):
        # One wild column raises these limits for all, but the chart measures each column by its own spread.
        chart = scorer.step(ControlChart)
        return np.minimum(shifts.limits[:-1], MAX_LIMIT * chart.magnitudes.tails if chart else np.inf)
    normal = np.concatenate([each.statistics[each.ticks < 0] for each in examples])
    if not len(normal):
        return np.ones(normal.shape[1])
    return np.maximum(np.quantile(np.abs(normal), 0.99, axis=0), MIN_LIMIT)


def _level(scorer: Scorer, alarm: AnsweredAlarm) -> NewLevel | None:
    if (alarm.ticks >= 0).sum() < (window := scorer.detector.warm_up_rows) + SETTLED_ROWS:
        alarm = _simulated(scorer, alarm)
    # A sensor's tracked level follows quickly at the start of a stream, and would take up a part of the shift.
    rows = _residuals(scorer, alarm, min(scorer.preprocessing.history_rows, MAX_WARM_UP_ROWS))
    if rows is None:
        return None
    settled = rows.ticks >= min(max(alarm.level_start, window), rows.ticks[-1])
    statistics, errors = rows.statistics[settled], rows.errors[settled]
    output, earlier = scorer.detector.output, (rows.ticks >= alarm.ticks[0] + window) & (rows.ticks < 0)
    level = NewLevel.of(statistics, rows.statistics[earlier], _limits(scorer, [rows]), output.standardised)
    if output.bounded and errors.shape == statistics.shape and np.isfinite(errors).all():
        return level.bounded_by(errors, rows.errors[earlier])
    return level


def _simulated(scorer: Scorer, alarm: AnsweredAlarm) -> AnsweredAlarm:
    """A stand-in for an alarm that is too short to show where the residuals settle: its earlier rows, shifted."""
    earlier, shift = alarm.readings[alarm.ticks < 0], _first_step(scorer, alarm)
    if not (shift.any() and len(earlier) >= SETTLED_ROWS):
        return alarm
    ticks = np.arange(len(earlier)) - len(earlier) // 3
    return replace(alarm, readings=earlier + np.outer(ticks >= 0, STEP_MARGIN * shift), ticks=ticks)


def _first_step(scorer: Scorer, alarm: AnsweredAlarm) -> Floats:
    """Each sensor's step at the alarm's first row, found by correcting the worst sensor until the row is normal."""
    shift, is_later = np.zeros(len(alarm.sensors)), (alarm.ticks >= 0)[:, None]
    for _ in range(MAX_CORRECTIONS):
        rows = _residuals(scorer, replace(alarm, readings=alarm.readings - is_later * shift), 0)
        if rows is None:
            break
        first = int(np.argmax(rows.ticks >= 0))
        sizes = np.abs(rows.statistics[first] / _limits(scorer, [rows]))[: len(scorer.sensors)]
        worst = int(sizes.argmax())
        step = rows.errors[first, worst] * scorer.preprocessing.scale[worst]
        if sizes[worst] <= 1 or not np.isfinite(step) or scorer.sensors[worst] not in alarm.sensors:
            break
        shift[alarm.sensors.index(scorer.sensors[worst])] += step
    return shift


def _pattern(rows: _Residuals, limits: Floats, bounded: bool) -> Pattern | None:
    """From the excursions that meet the alarm. None if this monitor sees nothing unusual there."""
    near = (rows.ticks >= -MARGIN_ROWS) & (rows.ticks < rows.alarm.length + MARGIN_ROWS)
    ticks, sizes = rows.ticks[near], rows.statistics[near] / limits
    beyond = (np.abs(sizes) > 1).sum(axis=1) > 0
    excursions = [
        run.start + np.flatnonzero(beyond[run])
        for run in episodes(excursion_lengths(beyond)[0] > 0)
        if ticks[run.start] < rows.alarm.length and ticks[run.stop - 1] >= 0
    ]
    if not excursions:
        return None
    longest = max(int(ticks[each[-1]] - ticks[each[0]]) + 1 for each in excursions)
    return Pattern.of(sizes[np.concatenate(excursions)], longest, bounded)
