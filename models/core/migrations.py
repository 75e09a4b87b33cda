"""The numbered migrations of saved monitors. No other module knows an earlier format.

Each takes the JSON values and tensors of one format, and changes them in place to those of the next. They run on
loading, and the files stay as they are. A migrated monitor scores as it did, and keeps its fingerprint.

To change what is saved, add a migration to the end of `MIGRATIONS`, and a sample to tests/formats. A new setting needs
one too: it writes the value that earlier monitors worked with, so that they depend on no default. The pipeline's
stages also save parts of a monitor, so any component may be absent.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import SavedState, Tensors


def _from_1(saved: SavedState) -> None:
    """The whitener was symmetric, and the EWMA's state had no limit."""
    _add(saved, "preprocessing", settings={"recentre": True})
    _add(saved, "alarms", settings={"margin": "auto"}, independent=None)
    if "chart" in saved:
        facts, tensors = saved["chart"]
        facts["crosschecked"] = False
        tensors["precision"] = tensors["whitener"] @ tensors["whitener"].T
        tensors["usual"] = np.append(tensors["usual"], np.inf)


def _from_2(saved: SavedState) -> None:
    _add(saved, "preprocessing", settings={"clean": True})
    _add(saved, "alarms", settings={"per_week": "none", "merge": "none"})
    _add(saved, "alarms", merge_rows=0, budget_rate=None, upset_warning=None)
    if "detector" in saved:
        _detector_from_2(*saved["detector"])
    if "grid" in saved:
        _steps_from_2(saved)


def _detector_from_2(facts: dict[str, Any], tensors: Tensors) -> None:
    facts["settings"] |= {
        "beatgan": {"warp_anchor": 0.0},
        "beatgan_rnn": {"warp_anchor": 0.0},
        "tdad": {"latent": 0},
        "stdad": {"latent": 0},
        "tadgan": {"trimmed_share": 0.0, "offline_stride": 1},
        "nearest": {"parts": []},
    }.get(facts["name"], {})
    if facts["name"] == "t2ivae":  # it expected every reading to be zero, which a usual range of zero keeps
        prefix = "" if facts["settings"]["inputs"] == "readings" else "inner/"
        tensors[f"{prefix}usual"] = np.zeros((3, len(tensors[f"{prefix}directions"])), np.float32)


def _steps_from_2(saved: SavedState) -> None:
    """The whitening was part of `chart`, and a step that learns nothing had no entry."""
    if saved["grid"][0]["beat"]:
        saved["beat_score"] = {}, {}
    elif "chart" not in saved:
        saved["own_score"] = {}, {}
    else:
        facts, tensors = saved["chart"]
        whitening = {f"0/{name}": tensors[name] for name in ("mean", "whitener", "precision")}
        saved["whitening"] = {"crosschecked": [facts.pop("crosschecked")]}, whitening
        median, numbers = np.split(tensors["usual"], [1])
        one_view = {"starts": np.zeros(1, np.int64), "weights": np.ones(1), "tails": np.ones(1)}
        saved["chart"] = facts, {"numbers": np.append(numbers, [0, 0]), "medians": median, **one_view}


def _add(saved: SavedState, component: str, settings: dict[str, Any] | None = None, **values: Any) -> None:
    if component in saved:
        facts, _ = saved[component]
        facts.update(values, settings=facts["settings"] | (settings or {}))


MIGRATIONS: dict[int, Callable[[SavedState], None]] = {1: _from_1, 2: _from_2}
"""By the format that each takes."""

FORMAT = max(MIGRATIONS) + 1
"""The format that is written."""
