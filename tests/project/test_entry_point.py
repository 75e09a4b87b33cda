"""A detector from another package. It is the example of docs/architecture.md."""

import re
from pathlib import Path

import pytest

from plantwatch.models import DETECTORS, detectors
from plantwatch.project import fingerprints
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from tests.projects import registry_of, report_of, run_stages, set_params

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"


@pytest.fixture
def module(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "acme-1.dist-info").mkdir(parents=True)
    (site / "acme-1.dist-info" / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (site / "acme-1.dist-info" / "entry_points.txt").write_text(
        "[plantwatch.detectors]\nsteady = acme:Steady\n"
    )
    (site / "acme.py").write_text(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
    monkeypatch.syspath_prepend(site)
    detectors._from_entry_points.cache_clear()
    yield site / "acme.py"
    detectors._from_entry_points.cache_clear()


def test_it_joins_by_an_entry_point(module, trained):
    assert "steady" in DETECTORS
    set_params(trained, detectors=["cusum", "arima", "steady"], models={"steady": {"window": 3}})
    run_stages(trained)
    assert report_of(trained, "metrics")["steady"]["f1"] > 0.3
    assert registry_of(trained)[-1]["detector"] == "steady"

    project = Project(trained)
    before = fingerprints.fingerprint(project, "train@steady", read_params(project))
    module.write_text(module.read_text() + "# changed\n")
    fingerprints._code_hashes.cache_clear()
    assert fingerprints.fingerprint(project, "train@steady", read_params(project)) != before
