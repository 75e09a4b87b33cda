import sqlite3
import subprocess
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[1] / "formats"


@pytest.fixture
def restore(tmp_path):
    """Unpacks the project of a release. Beside it, new.csv holds the three days that the release scored."""

    def restore(release):
        root = tmp_path / "plant"
        with tarfile.open(SAMPLES / release / "project.tar.xz") as archive:
            archive.extractall(root, filter="data")
        subprocess.run(["git", "init", "--quiet"], cwd=root, check=True)
        with closing(sqlite3.connect(root / "mlflow.db")) as database:
            database.executescript("PRAGMA synchronous = OFF;" + (root / "mlflow.sql").read_text())
        (tmp_path / "new.csv").write_bytes((SAMPLES / release / "new.csv").read_bytes())
        return root

    return restore
