import dask
import distributed  # noqa: F401 (loads Dask's defaults)

from plantwatch.flows.runtime.dask_cluster import _runner

KEY = "distributed.nanny.pre-spawn-environ"


def test_local_workers_keep_the_rest_of_their_environment(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with dask.config.set({KEY: dask.config.get(KEY) | {"SITE": "north"}}):
        _runner(2)
        found = dask.config.get(KEY)
    assert (found["OMP_NUM_THREADS"], found["SITE"]) == ("3", "north")
    assert "MALLOC_TRIM_THRESHOLD_" in found
