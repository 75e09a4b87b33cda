"""The everyday commands load no library that takes longer to import than they take to run."""

import subprocess
import sys

import pytest

from plantwatch.models import Monitor
from tests.projects import plant_days, registry_of
from tests.watching import NEW

HEAVY = ("torch", "mlflow", "prefect", "dvc", "scipy.signal", "sklearn", "great_expectations", "plotly")
RUN = f"""
import sys
from plantwatch.cli.main import main
assert main(sys.argv[1:]) == 0
print("loaded:", *(name for name in {HEAVY} if name in sys.modules))
"""


def loaded_by(root, *words):
    return subprocess.check_output([sys.executable, "-c", RUN, *words], cwd=root, text=True).splitlines()[-1]


@pytest.mark.parametrize("words", ["detect new.csv", "registry list", "status"])
def test_in_a_trained_project(trained, words):
    registry_of(trained)  # the first command in a moved folder corrects its paths, with MLflow
    NEW.to_csv(trained / "new.csv")
    assert loaded_by(trained, *words.split()) == "loaded:"


def test_the_ensemble_scores_without_torch(tmp_path):
    Monitor.fit(plant_days(0, 10)[0], "ensemble", preset="quick").save(tmp_path / "monitor")
    NEW.to_csv(tmp_path / "new.csv")
    assert loaded_by(tmp_path, "detect", "new.csv", "--model", "monitor") == "loaded:"
