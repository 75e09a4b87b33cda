"""Monitors: fitting, scoring and evaluation. It needs no project folder, DVC, Prefect or MLflow.

- `monitor`: `Monitor`, the public class
- `stream`: scores rows as they arrive
- `feedback`: teaches a monitor people's verdicts
- `evaluation/`: metrics and the gate
- `published`: the papers' threshold rules
- `overlap`: the papers' event-wise F1
- `alarms/`: from scores to alarms
- `scoring/`: from readings to scores
- `detectors/`: the detectors, by family
- `offline/`: the papers' non-causal scores
- `cleaning/`: sensor kinds, wild readings and stops
- `preprocessing/`: from raw readings to a detector's input
- `timeseries/`: histories, spans and windows
- `core/`: errors, settings and files
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plantwatch.models.core.errors import PlantwatchError, PlantwatchWarning
    from plantwatch.models.detectors import DETECTORS
    from plantwatch.models.monitor import Monitor

__all__ = ["DETECTORS", "Monitor", "PlantwatchError", "PlantwatchWarning"]

_HOMES = {
    "DETECTORS": "detectors",
    "Monitor": "monitor",
    "PlantwatchError": "core.errors",
    "PlantwatchWarning": "core.errors",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without pandas."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"{__name__}.{_HOMES[name]}:{name}")
