"""Predicts each sensor from the other sensors and the recent past.

- `detector`: scoring, which needs no torch
- `training`: fits the linear model and the networks
- `settings`: its settings
- `network`: the layers
"""
