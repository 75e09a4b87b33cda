import os
import shutil
from pathlib import Path

import pytest

from plantwatch.project.telemetry import stay_offline

# Two test processes share the machine; more threads than cores make torch crawl.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# No test may reach a server of the developer's own.
for name in [name for name in os.environ if name.startswith(("MLFLOW_", "PREFECT_"))]:
    del os.environ[name]
stay_offline()


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("PLANTWATCH_DATA")
    if not folder:
        pytest.skip("PLANTWATCH_DATA does not name the folder of public data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def trained_once(tmp_path_factory):
    from tests.projects import new_project, run_stages

    root = new_project(tmp_path_factory.mktemp("trained"))
    run_stages(root)
    return root


@pytest.fixture
def trained(trained_once, tmp_path):
    """A project of the small plant whose champion is pca, version 3. It is a copy, to be changed at will."""
    return shutil.copytree(trained_once, tmp_path / "plant", symlinks=True)
