"""The papers' threshold rules, under their public name. They live in `offline.thresholds`."""

from plantwatch.models.offline.thresholds import pruned, top, windowed

__all__ = ["pruned", "top", "windowed"]
