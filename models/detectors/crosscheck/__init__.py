"""Predicts each sensor from the other sensors and the recent past.

- `detector`: scoring, which needs no torch
- `training`: the networks, and how they and the linear model are fitted
- `settings`: its settings

Predicts each sensor from the others in the same row and from all of them in the rows before. A spoofed sensor then
disagrees with its neighbours, even if it looks normal by itself. A linear model is fitted in closed form, with the
noise floor as ridge. For each sensor a small network learns the remaining error, and its standard deviation in the
present operating mode: a flow is exact while its pump is off. A network is kept only where it beats the linear
model on rows that it has not seen.
"""
