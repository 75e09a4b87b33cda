"""An LSTM that predicts the next row.

- `detector`: training and scoring
- `network`: the layers
"""
