"""The MLflow model registry. No other folder imports MLflow.

- `store`: the connection
- `plant_id`: the file with the project's identity
- `versions`: looks versions up and loads them
- `aliases`: moves `champion`, `challenger` and `baseline`, and keeps their history
- `register`: adds a version
- `packaging`, `served`: a monitor as an MLflow model
- `tracking`: MLflow runs
- `pruning`: frees the files of old versions
- `mlflow_ui`: serves MLflow's pages
"""
