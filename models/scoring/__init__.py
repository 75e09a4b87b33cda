"""From readings to scores.

- `scorer`: runs a list of steps over rows, and fits that list
- `steps/`: the steps, and the table that lists them
- `gaps`: skips the rows that were not measured, or at which the plant was off
- `outlying_stretch`: finds an unlogged upset among the scores of normal rows
- `scored`: the result for a stretch of rows, and its likely causes
- `prepared_data`: the preprocessed rows that detectors learn from
- `explanations`: what a detector sees in a window
"""
