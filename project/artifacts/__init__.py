"""The files that stages write and later stages read.

- `training_data`: the rows that detectors learn from
- `evaluation_data`: the validation and test spans, and the scores on them
- `results`: a run's monitors with their scores
- `failures`: why a candidate or a run failed
- `parquet`: the ingested history and other large matrices, read in pieces
"""
