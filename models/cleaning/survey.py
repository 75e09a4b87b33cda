"""Learns the cleaner from a history: sensor kinds, codes, usual ranges and stops. No test row may be in it.

How each defect is recognised, and what is left out of training:

- Code for "no value": a number such as −200, −999 or 65535 that occurs three times or more, far from the other
  readings; anything from 1e37. Left out: the reading, also in new data.
- Glitch: a reading that a gap as wide as the sensor's range separates from the others, or one outside `range`. Left
  out: the reading.
- Upset: a stretch far beyond the plant's usual extremes, of up to 60 rows (0.5% of a long history), or 3% of the
  rows if one sensor alone disagrees with the others. Left out: the rows.
- Stop: more than half of the sensors are low together, and at least a quarter are at rest, for 12 rows or more.
  Left out: the rows, and the settling time.
- Frozen feed: every sensor repeats its last value for more than `max_gap` rows; or, up to three times in the
  history, most of those that nearly always move do so for twice as long. Left out: the rows.

A rare operating mode is kept: it recurs, or lasts long in several sensors. So are the bursts that are normal for a
server or a river. On such a plant, an upset that is not far larger than its bursts stays in: log it with
`plantwatch incident add`.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from plantwatch.models.cleaning.channels import Channel
from plantwatch.models.cleaning.cleaner import Cleaned, Cleaner, RowState
from plantwatch.models.cleaning.findings import Finding, findings_in, warnings_of
from plantwatch.models.cleaning.held_rows import chance_of_repeats, partly_frozen
from plantwatch.models.cleaning.kinds import detect_kind, with_conversions
from plantwatch.models.cleaning.settings import CleaningSettings
from plantwatch.models.cleaning.stops import StopCondition, settling_rows, stop_condition
from plantwatch.models.cleaning.wild_readings import HUGE, find_codes, usual_limits
from plantwatch.models.core.arrays import Flags, Floats, episodes, rows_of, run_lengths
from plantwatch.models.core.durations import in_rows
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.timeseries.history import INCIDENT, History

RARE_STOPS, RARE_SHARE = 3, 0.05  # stops are routine if they are more, and cover more of the rows
MAX_HIDDEN = 0.5  # of a logged incident's rows, that a detected stop may cover


@dataclass(frozen=True)
class Survey:
    """What a history holds. The arrays have a row for each of its rows."""

    cleaner: Cleaner
    values: Floats
    """[rows, sensors]: cleaned for training."""
    usable: Flags
    """The rows with readings of the running plant, and the short gaps between them."""
    findings: list[Finding]
    proposal: str | None
    """A condition for the stops that `operation.off_when` does not cover."""

    @property
    def warnings(self) -> list[str]:
        said = list(warnings_of(self.findings))
        if self.proposal and self.proposal == self.cleaner.off_when:
            said.append(
                f"The plant is taken to be off when {self.proposal}. Such rows get no score. If that is wrong, set "
                "operation.off_when to the right condition, or to none."
            )
        elif self.proposal:
            said.append(
                f'Stops in new data will be scored. To leave them out, set operation.off_when to "{self.proposal}".'
            )
        return said


def survey(history: History, settings: CleaningSettings, max_gap: int) -> Survey:
    """Rows of logged incidents teach nothing. They only keep a fault from being taken for a stop."""
    raw, recording = history.readings.to_numpy(), history.recording
    normal = history.labels != INCIDENT
    cleaner, readings = _with_kinds(history.sensors, rows_of(raw, normal), settings, max_gap)

    operation, proposal = settings.operation, None
    if operation.off_when not in (None, "auto", "none"):
        cleaner = _with_stops(cleaner, operation.off_when, operation.settle, history)
    cleaned = cleaner.for_training().transform(raw, recording)
    undeclared = np.zeros(len(raw), dtype=bool)
    seen = _undeclared_stops(cleaner, cleaned, readings, normal)
    del readings  # a long history leaves room for few copies
    if seen:
        proposal = seen.text
        stopping = _with_stops(cleaner, proposal, operation.settle, history)
        states = stopping.transform(raw, recording).states
        off = states == RowState.OFF
        new = off & normal & (cleaned.states < RowState.OFF)
        is_rare = len(episodes(new)) <= RARE_STOPS or new.mean() < RARE_SHARE
        hides = any(off[rows].mean() > MAX_HIDDEN for rows in episodes(~normal, recording))
        # A monitor that never learnt routine stops, and yet scored them, would alarm at each one.
        if operation.off_when == "auto" or (
            operation.off_when is None and seen.is_certain and not (is_rare or hides)
        ):
            cleaner = stopping
        elif is_rare:
            undeclared = (states >= RowState.OFF) & normal & (cleaned.states < RowState.OFF)
        if cleaner is not stopping and (hides or (operation.off_when == "none" and not is_rare)):
            proposal = None
        elif cleaner.off_when not in (None, proposal):
            proposal = f"({cleaner.off_when}) or ({proposal})"
        cleaned = cleaner.for_training().transform(raw, recording)

    running = normal & ~undeclared & (cleaned.states == RowState.SCORED)
    limits = usual_limits(rows_of(cleaned.values, running))
    channels = (
        replace(channel, usual=usual) for channel, usual in zip(cleaner.channels, limits, strict=True)
    )
    cleaner = replace(cleaner, channels=tuple(channels))
    glitches = cleaner.for_training().transform(raw, recording)
    cleaned = replace(cleaned, values=glitches.values, wild=glitches.wild & running[:, None])
    # A feed is known to be frozen only after a while. Looking back, its first rows were frozen too.
    stale = np.isin(cleaned.states, (RowState.HELD, RowState.FROZEN))
    frozen = _runs_with(stale, cleaned.states == RowState.FROZEN)
    lost = _runs_with(cleaned.states != RowState.SCORED, ~cleaned.usable) | undeclared
    rest = np.flatnonzero(normal & ~lost)
    partly = rest[partly_frozen(raw[rest], 2 * max(max_gap, cleaner.chance_repeats))]
    frozen[partly] = lost[partly] = True
    findings = _findings(history, cleaner, cleaned, undeclared, frozen)
    return Survey(cleaner, cleaned.values, ~lost, findings, proposal)


def _with_kinds(
    names: list[str], readings: Floats, settings: CleaningSettings, max_gap: int
) -> tuple[Cleaner, Floats]:
    """A cleaner that knows kinds, codes and held rows. Also returns `readings`, from which it removes the codes."""
    given = settings.by_sensor(names)
    readings[(readings >= HUGE) | (readings <= -HUGE)] = np.nan
    channels = []
    for name, column, codes in zip(names, readings.T, find_codes(readings), strict=True):
        low, high = given[name].range or (np.nan, np.nan)
        codes = tuple(code for code in codes if not low <= code <= high)
        column[np.isin(column, codes) | (column < low) | (column > high)] = np.nan
        channels.append(Channel(name, codes=codes, range=given[name].range))
    if np.isnan(readings).all():
        raise PlantwatchError(
            "No sensor has any reading before the test span. Check the files, and each `range`."
        )
    lively, chance = chance_of_repeats(readings)
    for place, (column, usual) in enumerate(zip(readings.T, usual_limits(readings), strict=True)):
        name = names[place]
        plain = np.where((column < usual[0]) | (column > usual[1]), np.nan, column) if usual else column
        kind = given[name].kind or detect_kind(name, plain)
        if kind == "analogue" and not given[name].kind and detect_kind(name, column) == "angle":
            kind = "angle"  # a few readings across north look like glitches
        if kind == "angle":
            column[np.abs(column) > 2 * 360] = np.nan
        elif kind in ("counter", "state"):
            column[:] = plain
        channels[place] = replace(channels[place], kind=kind, lively=bool(lively[place]))
    return Cleaner(tuple(with_conversions(channels, readings)), max_gap, chance_repeats=chance), readings


def _with_stops(cleaner: Cleaner, off_when: str | None, settle: int | str, history: History) -> Cleaner:
    cleaner = replace(cleaner, off_when=off_when, settle_rows=0)
    if settle != "auto":
        return replace(cleaner, settle_rows=in_rows(settle, history.step, "operation.settle"))
    cleaned = cleaner.transform(history.readings.to_numpy(), history.recording)
    return replace(cleaner, settle_rows=settling_rows(cleaned.values, cleaned.states == RowState.OFF))


def _undeclared_stops(
    cleaner: Cleaner, cleaned: Cleaned, readings: Floats, normal: Flags
) -> StopCondition | None:
    """A condition for the stops that `cleaner` does not know. `readings` holds the `normal` rows only."""
    # A plant at rest may repeat its readings exactly, so held rows count with their readings.
    running = cleaned.states < RowState.OFF
    values = rows_of(readings, running[normal])
    for place in cleaner.converted:
        values[:, place] = cleaned.values[normal & running, place]
    return stop_condition(cleaner.channels, values)


def _runs_with(flags: Flags, marked: Flags) -> Flags:
    """The `marked` rows, and the rows before them in the same run of `flags`."""
    return (flags & (run_lengths(flags[::-1], 0) > run_lengths(~marked[::-1], len(flags)))[::-1]) | marked


def _findings(
    history: History, cleaner: Cleaner, cleaned: Cleaned, undeclared: Flags, frozen: Flags
) -> list[Finding]:
    normal, place = history.labels != INCIDENT, (history.recording, history.readings.index)
    found = [
        *findings_in("stop", cleaned.states >= RowState.OFF, *place),
        *findings_in("undeclared stop", undeclared, *place),
        *findings_in("frozen", frozen & normal & ~undeclared, *place),
    ]
    for at in np.flatnonzero((cleaned.coded | cleaned.wild).any(axis=0)):
        column: pd.Series = history.readings.iloc[:, at]
        low, high = cleaner.channels[at].range or (-np.inf, np.inf)
        wild, outside = cleaned.wild[:, at] & normal & ~undeclared, ~column.between(low, high).to_numpy()
        found += findings_in("code", cleaned.coded[:, at], *place, column)
        found += findings_in("range", wild & outside, *place, column)
        found += findings_in("glitch", wild & ~outside, *place, column)
    return found
