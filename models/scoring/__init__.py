"""From readings to scores.

- `scorer`: runs preprocessing, the detector and the chart
- `control_chart`: the EWMA chart of residuals
- `level_shifts`: accepts a lasting shift as the new level
- `fit`: fits the chart and the level shifts
- `prepared_data`: the preprocessed rows to learn from
- `explanations`: likely causes, and what a detector sees
"""
