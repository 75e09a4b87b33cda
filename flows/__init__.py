"""Prefect flows.

- `pipeline`: one `dvc repro`
- `retraining`: one unattended retraining
- `benchmark`: the jobs of a study
- `runtime/`: the processes, sockets and servers that run the flows
"""
