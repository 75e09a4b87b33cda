"""The processes, sockets and servers that run the flows.

- `worker`: the one process that runs all stages of a `dvc repro`
- `stage_socket`: how a stage's command hands its work to the worker
- `addresses`: where the servers listen
- `prefect_server`: the project's own Prefect server
- `prefect_flush`: waits until Prefect has stored a run
- `dvc_repro`: runs `dvc repro` for a service
- `dask_cluster`: starts or joins a Dask cluster
- `parallel_stages`: trains detectors in parallel on Dask
"""
