"""What goes wrong in the simulated water plant, and when.

- Spoofed tower level: `LT301` reads about 0.35 m high, and the pump lets the tower fall. `PT401` and `PT301`
  disagree with the level.
- Held clearwell level: `LT201` stops moving, and so does the valve. Flows in and out differ while the level stands.
- Stuck valve: `ZT201` stays where it was. The clearwell drifts, and may leave its range.
- Leak: about 22 m³/h is lost on the way to the tower. It shows in the tower's balance.
- Drifting probe: `AT201` creeps 0.3 mg/L high, and dosing is cut. `AT301` leaves its range.
- Worn pump: P301 loses 5% of its head and efficiency. It needs more speed and power for the same flow.
- Drifting meter: `FT201` creeps 10% high (after day 60 only). It shows in the balances of both tanks beside it.

An incident lasts four to eight hours. Where a fault has moved a level or the chlorine, its entry in the log also
covers most of the plant's recovery.

Days 0 to 29 (the fit span of the usual split) have one incident, days 30 to 38 (calibration) none, days 39 to 47
(validation) five, and days 48 to 59 (test) six. From day 60 there is one every two or three days, drawn by the
seed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantwatch.sources.simulated.water_physics import HOURS, Faults

ROWS_A_DAY = round(24 / HOURS)
SCRIPTED_DAYS = 60


class FaultKind(NamedTuple):
    size: float
    rise: float
    """The share of the incident that the fault takes to reach its size."""
    note: str
    recovery: float = 0.0
    """The share of the incident after the repair, in which the plant recovers."""


# By the field of `Faults` that each sets.
KINDS = {
    "tower_spoof": FaultKind(0.35, 0.1, "Spoofed level: LT301 reads high and the tower runs low", 0.2),
    "valve_stuck": FaultKind(1.0, 0.0, "Stuck valve: ZT201 does not follow the clearwell's level", 0.25),
    "main_leak": FaultKind(22.0, 0.0, "Leak: water is lost between FT301 and the tower (LT301)"),
    "probe_drift": FaultKind(
        0.3, 0.4, "Drifting probe: AT201 reads high and too little chlorine is dosed", 0.35
    ),
    "pump_wear": FaultKind(
        0.05, 0.15, "Worn pump: P301 needs more speed (ST301) and power (JT301) for its flow"
    ),
    "clearwell_freeze": FaultKind(
        1.0, 0.0, "Spoofed level: LT201 is held while the clearwell's level moves", 0.25
    ),
    "meter_drift": FaultKind(0.1, 0.4, "Drifting meter: FT201 reads high"),
}


@dataclass(frozen=True)
class SimulatedFault:
    kind: str
    rows: range
    """Counted from the start of day 0."""
    severity: float = 1.0

    def faults(self, row: int) -> Faults:
        size, rise, _, recovery = KINDS[self.kind]
        if self.rows.stop - row <= recovery * len(self.rows):
            return Faults()
        grown = min(1.0, (row - self.rows.start + 1) / max(1.0, rise * len(self.rows)))
        return Faults(**{self.kind: self.severity * size * grown})


def _at(kind: str, day: int, hour: float, hours: float, severity: float = 1.0) -> SimulatedFault:
    start = day * ROWS_A_DAY + round(hour / HOURS)
    return SimulatedFault(kind, range(start, start + round(hours / HOURS)), severity)


# Laid out for the usual split, whose spans start on days 30, 39 and 48.
_SCRIPT = (
    _at("main_leak", 17, 13, 5),
    _at("tower_spoof", 39, 20, 6),
    _at("valve_stuck", 41, 9, 5),
    _at("probe_drift", 43, 8, 8),
    _at("main_leak", 45, 1, 6),
    _at("pump_wear", 46, 17, 5),
    _at("main_leak", 48, 19, 7, 0.9),
    _at("probe_drift", 50, 22, 8),
    _at("valve_stuck", 53, 5, 5),
    _at("tower_spoof", 54, 23, 7, 0.9),
    _at("pump_wear", 56, 12, 6),
    _at("clearwell_freeze", 58, 16, 5),
)


def scheduled_faults(days: int, seed: int) -> list[SimulatedFault]:
    """Return the faults that start in the first `days` days: the scripted ones, then one every two or three days."""
    faults = list(_SCRIPT)
    for day in range(SCRIPTED_DAYS, days):
        if day % 5 in (1, 3):
            rng = np.random.default_rng([seed, day, 1])
            kind = list(KINDS)[rng.integers(len(KINDS))]
            # Each ends on the day of its start, so that a day's export holds it whole.
            faults.append(_at(kind, day, rng.uniform(3, 16), rng.uniform(4, 7), rng.uniform(0.8, 1.2)))
    return [fault for fault in faults if fault.rows.start < days * ROWS_A_DAY]
