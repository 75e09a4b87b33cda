"""What all studies share.

- `study`: a study's jobs, and its file of results
- `through_pipeline`: runs a data set through the real stages and gate
- `stage_cache`: reuses the outputs of unchanged stages
- `panel`, `panel_tables`: a folder of plants, and the tables of its results
- `spoiling`: makes a clean history dirty
- `odd_stretches`: repeating signals with one odd stretch
- `metrics`: metrics for studies that need no project
- `tables`: results as Markdown
"""
