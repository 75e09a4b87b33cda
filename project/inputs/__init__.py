"""The files that the user provides.

- `raw_files`: the exports in data/raw
- `reader`: reads later files as the training files were read
- `incident_log`: adds to incidents.csv
- `verdict_log`: reads and writes verdicts.csv
- `suspects`: unlogged alarms, which are kept out of training
- `dvc_activity`: whether DVC is reading data/raw
- `dvc_cache`: earlier versions of data/raw
"""
