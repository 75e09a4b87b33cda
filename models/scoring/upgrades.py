"""Brings a monitor that was saved in format 1 or 2 into today's form. It then scores as it did."""

import numpy as np

from plantwatch.models.core.serialization import SavedState


def upgraded(saved: SavedState) -> SavedState:
    """Earlier formats kept the whitening inside `chart`, and had no entry for a step that learns nothing."""
    if saved["grid"][0]["beat"]:
        return saved | {"beat_score": ({}, {})}
    if "chart" not in saved:
        return saved | {"own_score": ({}, {})}
    if "whitening" in saved:
        return saved
    facts, tensors = saved["chart"]
    whitener, usual = tensors["whitener"], tensors["usual"]
    if "precision" not in tensors:  # format 1: a symmetric whitener, and no limit of the EWMA state
        tensors, usual = tensors | {"precision": whitener @ whitener.T}, np.append(usual, np.inf)
    whitening = {f"0/{name}": tensors[name] for name in ("mean", "whitener", "precision")}
    one_view = {
        "starts": np.zeros(1, np.int64),
        "medians": usual[:1],
        "weights": np.ones(1),
        "tails": np.ones(1),
    }
    return saved | {
        "whitening": ({"crosschecked": [facts.get("crosschecked", False)]}, whitening),
        "chart": ({"memory": facts["memory"]}, {"numbers": np.append(usual[1:], [0, 0]), **one_view}),
    }
