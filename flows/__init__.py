"""Prefect flows.

- `pipeline`: one `dvc repro`
- `retraining`: one unattended retraining
- `deployment`: the name of the deployment that schedules it
- `benchmark`: the jobs of a study
- `runtime/`: the processes, sockets and servers that run the flows
"""
