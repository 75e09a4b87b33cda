import sqlite3
import subprocess
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.servers.webhook import webhook

SAMPLES = Path(__file__).parents[1] / "formats"


@pytest.fixture
def hook(monkeypatch):
    """The receiver that the project of release 8979bda names in connections.yaml."""
    with webhook() as receiver:
        monkeypatch.setenv("HOOK", receiver.url)
        yield receiver


@pytest.fixture
def restore(tmp_path):
    """Unpacks the project of a release. Beside it, new.csv holds the three days that the release scored."""

    def restore(release, name="plant"):
        root = tmp_path / name
        with tarfile.open(SAMPLES / release / "project.tar.xz") as archive:
            archive.extractall(root, filter="data")
        subprocess.run(["git", "init", "--quiet"], cwd=root, check=True)
        with closing(sqlite3.connect(root / "mlflow.db")) as database:
            database.executescript("PRAGMA synchronous = OFF;" + (root / "mlflow.sql").read_text())
        (tmp_path / "new.csv").write_bytes((SAMPLES / release / "new.csv").read_bytes())
        return root

    return restore
