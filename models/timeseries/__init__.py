"""Readings in time.

- `history`: a plant's readings with their labels
- `grid`: the time grid
- `dataframes`: checks a user's DataFrame, and puts it on the time grid
- `units`: what gets one score (a row or a heartbeat), and where it lies in time
- `splits`: the fit, calibration, validation and test spans
- `windows`: training windows
- `training_data`: what a detector learns from
"""
