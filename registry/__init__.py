"""The MLflow model registry. No other folder imports MLflow.

- `connection`, `errors`: the connection, and its faults
- `database`: the project's own mlflow.db, after a move or an upgrade
- `identity`: the project's identity, and which project a model belongs to
- `records`, `versions`: what a version is, and how to find and load one
- `client_reader`, `index`: the look-ups, through MLflow and in a quick copy of mlflow.db's records
- `migrations`: brings what earlier releases registered to today's format
- `local_copies`: the champion's copy, for when the registry is away
- `aliases`: moves `champion`, `challenger` and `baseline`, and keeps their history
- `approvals`: approve, reject and roll back
- `register`: adds a version, and a run's report
- `served`: a monitor as an MLflow model
- `tracking`: MLflow runs
- `pruning`: frees the files of old versions
- `mlflow_ui`: serves MLflow's pages
"""
