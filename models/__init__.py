"""The science: preprocessing, detectors, the residual chart, thresholds, metrics and the gate's rule.

It knows nothing of Prefect, DVC, MLflow or the project folder, so it works in a notebook.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from plantwatch.models.detectors import DETECTORS
    from plantwatch.models.errors import PlantwatchError, PlantwatchWarning
    from plantwatch.models.monitor import Monitor

__all__ = ["DETECTORS", "Monitor", "PlantwatchError", "PlantwatchWarning"]

_HOMES = {
    "DETECTORS": "detectors",
    "Monitor": "monitor",
    "PlantwatchError": "errors",
    "PlantwatchWarning": "errors",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without pandas."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"{__name__}.{_HOMES[name]}:{name}")
