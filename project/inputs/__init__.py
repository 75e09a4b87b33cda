"""The files that the user provides.

- `raw_files`: the exports in data/raw
- `reader`: reads later files as the training files were read
- `incident_log`: adds to incidents.csv, for a person or a verdict
- `verdict_log`: reads and writes verdicts.csv, and the readings that are kept with it
- `verdict_files`: writes the files that show the store's verdicts, and reads edits back
- `answered_alarms`: those readings, as monitors learn from them
- `suspects`: unlogged alarms, which are kept out of training until a verdict clears them
- `snapshot`: takes the snapshot of data/raw that a run reads
- `archive`: stores snapshots, each byte once
- `dvc_copy`: the copy of the archive that DVC versions
"""
