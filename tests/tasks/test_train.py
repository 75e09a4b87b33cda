"""An ensemble in the pipeline takes its members' weights."""

from contextlib import chdir

import pytest

from plantwatch.models import DETECTORS, Monitor
from plantwatch.project.configure import configure
from plantwatch.project.paths import Project
from plantwatch.project.stages import STAGES
from tests.projects import new_project, plantwatch, run_stages, set_params


@pytest.fixture
def root(tmp_path):
    return new_project(tmp_path, detectors="ensemble,pca,nearest")


@pytest.fixture
def fits(monkeypatch):
    """The names of the detectors that are trained, in order."""
    names = []
    for name in ("pca", "nearest", "arima"):

        def fit(self, training, name=name, real=DETECTORS[name].fit):
            names.append(name)
            real(self, training)

        monkeypatch.setattr(DETECTORS[name], "fit", fit)
    return names


def run(root, *stages):
    project = Project(root, is_tracked=False)
    with chdir(root):
        configure(project)
        return [STAGES[stage].task().fn(project, name) for stage, name in map(str.split, stages)]


def test_no_member_is_trained_twice_whichever_comes_first(root, fits):
    said = run_stages(root, until="threshold")  # the ensemble is listed before pca and nearest
    assert sorted(fits) == ["arima", "nearest", "pca"]
    assert "Combined pca, nearest, arima as ensemble" in said

    fits.clear()
    set_params(root, models={"pca": {"window": 5}})
    run(root, "windows pca", "train pca", "train ensemble")
    assert fits == ["pca"]
    set_params(root, models={"pca": {"window": 6}})
    run(root, "train ensemble", "score ensemble", "threshold ensemble", "windows pca", "train pca")
    assert fits == ["pca", "pca"]
    members = Monitor.load(root / "data" / "monitors" / "ensemble").scorer.detector.members
    assert members["pca"].settings.window == 6


def test_a_member_that_fails_is_left_out(root, monkeypatch):
    monkeypatch.setattr(DETECTORS["nearest"], "fit", lambda self, training: 1 / 0)
    assert "nearest is left out of ensemble" in run_stages(root, until="threshold")
    assert list(Monitor.load(root / "data" / "monitors" / "ensemble").scorer.detector.members) == [
        "pca",
        "arima",
    ]


def test_a_members_settings_are_in_the_ensembles_fingerprint(root):
    def fingerprints():
        run(root)
        folder = root / ".plantwatch" / "fingerprints"
        return {file.stem: file.read_text() for file in folder.glob("train@*")}

    before = fingerprints()
    set_params(root, models={"nearest": {"neighbours": 2}})
    assert {name for name, text in fingerprints().items() if text != before[name]} == {
        "train@nearest",
        "train@ensemble",
    }


def test_a_member_must_be_one_of_the_projects_detectors(root):
    set_params(root, models={"ensemble": {"members": ["pca", "lstm"]}})
    assert "lstm is not in `detectors`" in plantwatch(root, "backtest", status=2)[1]
