"""Measuring monitors, and deciding which one serves.

- `gate`: the rules for promotion
- `bootstrap`: paired resampling of F1
- `metrics`: F1, the false-alarm rate and the like
- `overlap_f1`: the papers' event-wise F1
- `summary`: all metrics of one monitor
- `fault_injection`: synthetic faults, for plants with few incidents
- `drift`: how far each sensor has moved
"""
