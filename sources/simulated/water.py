"""The simulated water plant: one endless history for each seed.

The parts of the plant, their control and their sensors:

- Intake pump and raw tank: starts at 2.4 m, stops at 3.6 m. Sensors: `P101_RUN`, flow `FT101`, pressure `PT101`,
  level `LT101`.
- Filter and clearwell: the valve opens as the clearwell falls. Sensors: position `ZT201`, flow `FT201`, level
  `LT201`.
- Chlorine: paced by `FT201`, trimmed to 1.2 mg/L at `AT201`. Sensors: hypochlorite `FT202`, chlorine `AT201` before
  and `AT301` after the clearwell.
- High-lift pump and tower: the pump speeds up as the tower falls. Sensors: speed `ST301`, power `JT301`, pressure
  `PT301`, flow `FT301`, level `LT301`.
- Town: demand by hour, with a later morning at weekends. Sensors: flow `FT401`, pressure `PT401`.

Flows are in m³/h (`FT202` in L/h), levels in m, pressures in bar and power in kW. Each pump runs where its curve
meets its pipe's, and each tank keeps its mass balance. Demand, the river, the water's chlorine demand and the
filter's fouling wander at random. Every meter adds noise, and readings are rounded to one or two decimals.

The controllers see the readings and not the true state, so a false reading moves the real plant.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
import pandas as pd

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.simulated.water_faults import KINDS, ROWS_A_DAY, SCRIPTED_DAYS, scheduled_faults
from plantwatch.sources.simulated.water_physics import (
    HOURS,
    REFITTED,
    SENSORS,
    Disturbances,
    Faults,
    HighLift,
    State,
    advance,
)

START = pd.Timestamp("2025-01-01")
STEP = pd.Timedelta(minutes=10)
DEFAULT_DAYS = SCRIPTED_DAYS
MAX_DAYS = 36_500

_BURN_IN = 3  # burn-in days before day 0, so that the history starts in steady operation

# The town's demand as a share of its mean, every two hours from midnight.
_WEEKDAY = (0.70, 0.60, 0.62, 1.00, 1.35, 1.15, 1.08, 1.02, 1.08, 1.30, 1.20, 0.90)
_WEEKEND = (0.74, 0.62, 0.60, 0.76, 1.12, 1.30, 1.15, 1.02, 1.04, 1.20, 1.12, 0.90)
_MEAN_DEMAND = 150.0

# Each of the Disturbances is an AR(1) process, with this standard deviation and time constant in hours.
_SPREAD = np.array([0.05, 0.25, 0.06, 0.012])
_TIME_CONSTANTS = np.array([2.0, 12.0, 8.0, 6.0])


def simulate_plant(
    days: int, first_day: int = 0, seed: int = 0, incidents: bool = True, changed_from: int | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The readings of `days` days from `first_day`, and the log of their incidents (start, end, note).

    A day has the same rows however it is asked for. From day `changed_from` the plant has a new high-lift pump
    and keeps its tower fuller: a lasting change, which is no incident.
    """
    _check(days, first_day, seed, changed_from)
    first, stop = first_day * ROWS_A_DAY, (first_day + days) * ROWS_A_DAY
    happened = scheduled_faults(first_day + days, seed) if incidents else []
    faults = {row: fault.faults(row) for fault in happened for row in fault.rows}

    state, healthy, kept = State(), Faults(), []
    for day, (disturbances, noise) in zip(range(-_BURN_IN, first_day + days), _days(seed), strict=False):
        pump = REFITTED if changed_from is not None and day >= changed_from else HighLift()
        rows = []
        for row, outside, errors in zip(count(day * ROWS_A_DAY), disturbances.tolist(), noise.tolist()):
            state, read = advance(state, pump, Disturbances(*outside), faults.get(row, healthy), errors)
            rows.append(read)
        if day >= first_day:
            kept.append(np.array(rows))

    times = pd.date_range(START + first * STEP, periods=stop - first, freq=STEP, name="time")
    readings = pd.DataFrame(np.concatenate(kept), index=times, columns=list(SENSORS))
    logged = [fault for fault in happened if fault.rows.stop > first]
    log = {
        "start": pd.to_datetime([START + fault.rows[0] * STEP for fault in logged]).as_unit(times.unit),
        "end": pd.to_datetime([START + fault.rows[-1] * STEP for fault in logged]).as_unit(times.unit),
        "note": pd.array([KINDS[fault.kind].note for fault in logged], dtype="str"),
    }
    return readings.round({tag: sensor.decimals for tag, sensor in SENSORS.items()}), pd.DataFrame(log)


def _check(days: int, first_day: int, seed: int, changed_from: int | None) -> None:
    if days < 1:
        raise PlantwatchError(f"The number of days to simulate is {days}. Give 1 or more.")
    for name, value in {"first day": first_day, "seed": seed, "day of the change": changed_from or 0}.items():
        if value < 0:
            raise PlantwatchError(f"The simulation's {name} is {value}. Give 0 or more.")
    if first_day + days > MAX_DAYS:
        raise PlantwatchError(
            f"The simulation would run to day {first_day + days:,}. Ask for days before day {MAX_DAYS:,}."
        )


def _days(seed: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield each day's disturbances [rows, 4] and sensor noise [rows, sensors], from the start of the burn-in."""
    kept = np.exp(-HOURS / _TIME_CONSTANTS)
    hours = np.arange(ROWS_A_DAY) * HOURS
    noise = np.array([sensor.noise for sensor in SENSORS.values()])
    last = np.zeros(len(_SPREAD))
    for day in count(-_BURN_IN):
        rng = np.random.default_rng([seed, day + _BURN_IN, 0])
        wander = rng.standard_normal((ROWS_A_DAY, len(_SPREAD))) * _SPREAD * np.sqrt(1 - kept**2)
        for row in wander:
            row += kept * last
            last = row
        profile = _WEEKEND if (START.day_of_week + day) % 7 >= 5 else _WEEKDAY
        demand = _MEAN_DEMAND * np.interp(hours, np.arange(0, 24, 2), profile, period=24) * (1 + wander[:, 0])
        disturbances = np.column_stack([demand, wander[:, 1], 0.8 + wander[:, 2], wander[:, 3]])
        yield disturbances, rng.standard_normal((ROWS_A_DAY, len(SENSORS))) * noise
