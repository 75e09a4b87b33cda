"""Overlap F1, under its public name. It lives in `evaluation.overlap_f1`."""

from plantwatch.models.evaluation.overlap_f1 import OverlapCounts, mean_f1, overlap_counts, pooled_f1

__all__ = ["OverlapCounts", "mean_f1", "overlap_counts", "pooled_f1"]
