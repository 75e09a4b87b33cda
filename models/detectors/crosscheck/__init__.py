"""Predicts each sensor from the other sensors and the recent past.

- `detector`: training and scoring
- `network`: the layers
"""
