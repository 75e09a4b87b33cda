"""The files that the user provides.

- `raw_files`: the exports in data/raw
- `reader`: reads later files as the training files were read
- `incident_log`: adds to incidents.csv
- `verdict_log`: reads and writes verdicts.csv
- `verdict_readings`: the readings that are kept with each verdict
- `judged_alarms`: those readings, as monitors learn from them
- `suspects`: unlogged alarms, which are kept out of training
- `dvc_activity`: whether DVC is reading data/raw
- `growing_files`: raw files that are still being written
- `raw_versions`: every version of data/raw that a run has read
- `dvc_cache`: frees DVC's cache of old stage outputs
- `cache_objects`: the objects in DVC's cache, and who refers to them
"""
