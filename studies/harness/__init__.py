"""What all studies share.

- `study`: a study's jobs, and its file of results
- `through_pipeline`: runs a data set through the real stages and gate, and reuses unchanged stages
- `panel`: a folder of plants
- `metrics`: metrics for studies that need no project
- `tables`: results as Markdown
"""
