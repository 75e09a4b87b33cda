"""The physics and the controllers of the simulated water plant.

    river -> P101 -> raw tank -> filter and valve -> dosing -> clearwell -> P301 -> tower -> town

Levels and heads are in m, flows in m³/h, chlorine in mg/L. In each step the controllers act on the last
readings, the flows follow from the pump and valve curves, and the tanks take up the difference. So a row holds
the step's flows and pressures, and the levels at its end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

HOURS = 1 / 6  # one step
BAR = 0.0981  # per metre of water
RAW_AREA, CLEARWELL_AREA, TOWER_AREA = 250.0, 120.0, 110.0  # m²
TANK_HEIGHT = 5.0  # every tank overflows here
INTAKE_STARTS, INTAKE_STOPS = 2.4, 3.6
CHLORINE_TARGET = 1.2
HYPOCHLORITE = 120.0  # g of chlorine per litre


class Sensor(NamedTuple):
    noise: float
    decimals: int


SENSORS = {
    "P101_RUN": Sensor(0.0, 0),  # intake pump, on or off
    "FT101": Sensor(2.0, 1),  # intake flow
    "PT101": Sensor(0.008, 2),  # intake pump's discharge, bar
    "LT101": Sensor(0.008, 2),  # raw tank
    "ZT201": Sensor(0.2, 1),  # filter valve, % open
    "FT201": Sensor(1.5, 1),  # filtered flow
    "FT202": Sensor(0.025, 2),  # hypochlorite, L/h
    "AT201": Sensor(0.015, 2),  # chlorine after dosing
    "LT201": Sensor(0.008, 2),  # clearwell
    "AT301": Sensor(0.012, 2),  # chlorine leaving the clearwell
    "ST301": Sensor(0.1, 1),  # high-lift pump, % of full speed
    "JT301": Sensor(0.3, 1),  # its power, kW
    "PT301": Sensor(0.012, 2),  # its discharge, bar
    "FT301": Sensor(1.5, 1),  # flow to the tower
    "LT301": Sensor(0.008, 2),  # tower
    "FT401": Sensor(1.5, 1),  # flow to the town
    "PT401": Sensor(0.008, 2),  # pressure in the town's main, bar
}


@dataclass(frozen=True)
class HighLift:
    """The pump that fills the tower, whose head is `shutoff` × speed² − `droop` × flow², and its set-point."""

    shutoff: float = 62.0
    droop: float = 2.4e-4
    efficiency: float = 0.74
    tower_target: float = 3.2


REFITTED = HighLift(shutoff=68.0, droop=2.0e-4, efficiency=0.81, tower_target=3.6)


class Disturbances(NamedTuple):
    demand: float
    river: float
    """The river's level above normal."""
    chlorine_demand: float
    fouling: float
    """The share of the filter's usual flow that it holds back."""


class Faults(NamedTuple):
    """What is wrong during one step. Zero is healthy."""

    tower_spoof: float = 0.0
    """Metres added to LT301."""
    clearwell_freeze: float = 0.0
    valve_stuck: float = 0.0
    main_leak: float = 0.0
    """m³/h lost between FT301 and the tower."""
    probe_drift: float = 0.0
    """mg/L added to AT201."""
    meter_drift: float = 0.0
    """The share by which FT201 reads high."""
    pump_wear: float = 0.0
    """The share of its head and efficiency that P301 has lost."""


class State(NamedTuple):
    raw: float = 3.0
    clearwell: float = 2.5
    tower: float = 3.2
    chlorine: float = 1.1
    running: bool = False
    valve: float = 0.5
    dose: float = 2.0
    """The mg/L that the dosing controller asks for."""
    lt101: float = 3.0
    lt201: float = 2.5
    lt301: float = 3.2
    at201: float = CHLORINE_TARGET


def advance(
    previous: State, pump: HighLift, outside: Disturbances, faults: Faults, noise: Sequence[float]
) -> tuple[State, list[float]]:
    """Simulate one step. Returns the new state, and the readings of SENSORS with `noise` added."""
    # The controllers know the readings only, so a false reading moves the real plant.
    running = previous.lt101 < (INTAKE_STOPS if previous.running else INTAKE_STARTS)
    valve = previous.valve if faults.valve_stuck else _clip(0.5 + 0.7 * (2.5 - previous.lt201), 0.05, 1.0)
    speed = _clip(0.82 + 0.14 * (pump.tower_target - previous.lt301), 0.6, 1.0)
    dose = _clip(previous.dose + 0.25 * (CHLORINE_TARGET - previous.at201), 0.0, 5.0)

    # Each pump runs where its curve meets that of its pipe: static lift plus friction.
    lift = 12.0 + previous.raw - outside.river
    intake = _flow(30.0 - lift, 1.2e-4 + 0.7e-4) if running else 0.0
    filtered = 150.0 * valve * (1 - outside.fouling) * sqrt(max(previous.raw + 3.5 - previous.clearwell, 0.0))
    filtered = min(filtered, previous.raw * RAW_AREA / HOURS)
    static = 30.0 + previous.tower - previous.clearwell
    pumped = _flow(pump.shutoff * (1 - faults.pump_wear) * speed**2 - static, pump.droop + 2.4e-4)
    pumped = min(pumped, previous.clearwell * CLEARWELL_AREA / HOURS)
    head = static + 2.4e-4 * pumped**2
    power = 9.81 * pumped / 3600 * head / (pump.efficiency * (1 - faults.pump_wear)) + 3.0 * speed**3
    delivered = max(pumped - faults.main_leak, 0.0)
    supplied = min(outside.demand, previous.tower * TOWER_AREA / HOURS)

    raw = _clip(previous.raw + (intake - filtered) * HOURS / RAW_AREA, 0.0, TANK_HEIGHT)
    clearwell = _clip(previous.clearwell + (filtered - pumped) * HOURS / CLEARWELL_AREA, 0.0, TANK_HEIGHT)
    tower = _clip(previous.tower + (delivered - supplied) * HOURS / TOWER_AREA, 0.0, TANK_HEIGHT)

    # Dosing is paced by the flow meter. The clearwell is a stirred tank in which chlorine decays by 5% an hour.
    metered = filtered * (1 + faults.meter_drift)
    hypochlorite = dose * metered / HYPOCHLORITE
    dosed = max(hypochlorite * HYPOCHLORITE / max(filtered, 1.0) - outside.chlorine_demand, 0.0)
    renewed = filtered * HOURS / max(previous.clearwell * CLEARWELL_AREA + filtered * HOURS, 1.0)
    chlorine = (previous.chlorine + renewed * (dosed - previous.chlorine)) * (1 - 0.05 * HOURS)

    exact = (
        float(running),
        intake,
        BAR * (12.0 + previous.raw + 0.7e-4 * intake**2),
        raw,
        100 * valve,
        metered,
        hypochlorite,
        dosed + faults.probe_drift,
        clearwell,
        chlorine,
        100 * speed,
        power,
        BAR * (head + previous.clearwell),
        pumped,
        tower + faults.tower_spoof,
        supplied,
        BAR * (34.0 + tower - 1.0e-4 * supplied**2),
    )
    # Meters cut off at low flow, so a stopped pump reads exactly zero.
    read = [value + error if value else 0.0 for value, error in zip(exact, noise, strict=True)]
    if faults.clearwell_freeze:
        read[_LT201] = previous.lt201 + 0.3 * noise[_LT201]
    seen = read[_LT101], read[_LT201], read[_LT301], read[_AT201]
    return State(raw, clearwell, tower, chlorine, running, valve, dose, *seen), read


_LT101, _LT201, _LT301, _AT201 = map(list(SENSORS).index, ("LT101", "LT201", "LT301", "AT201"))


def _flow(spare_head: float, resistance: float) -> float:
    """A check valve stops the flow when the pump cannot make the lift."""
    return sqrt(spare_head / resistance) if spare_head > 0 else 0.0


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
