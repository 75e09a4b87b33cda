"""Which of a project's detectors an ensemble combines. The fingerprints use this, so it imports nothing heavy.

These did no better than the mean of the usual members: the maximum, median or ranks of the members; `cusum` as a
member; dropping or doubling a member; remembering each jump for a time; views of high-pass readings, of the time of
day, or of flat lines.
"""

from collections.abc import Mapping, Sequence
from typing import Any

ENSEMBLE = "ensemble"
USUAL_MEMBERS = ("pca", "crosscheck", "nearest", "arima")

Models = Mapping[str, Mapping[str, Any] | None]
"""The `models` section of params.yaml."""


def kind_of(name: str, models: Models) -> str:
    """The key of DETECTORS that the entry `name` trains. It differs from `name` for a variant."""
    return str((models.get(name) or {}).get("detector", name))


def members_of(name: str, detectors: Sequence[str], models: Models) -> list[str]:
    """The entries of `detectors` that `name` combines. Empty if it is no ensemble.

    Unless its settings name them, they are the usual members that the project trains. If that leaves only `arima`,
    the project's other candidates join it.
    """
    if kind_of(name, models) != ENSEMBLE:
        return []
    if chosen := (models.get(name) or {}).get("members"):
        return [str(member) for member in chosen] if isinstance(chosen, list) else [str(chosen)]
    usual = [member for member in USUAL_MEMBERS if member in detectors]
    if len(usual) > 1:
        return usual
    return [other for other in detectors if kind_of(other, models) not in (ENSEMBLE, "cusum")]
