import shutil

import pytest

from plantwatch.project.paths import Project
from plantwatch.registry import aliases
from plantwatch.registry.connection import Registry
from plantwatch.registry.versions import find
from plantwatch.web.review import compare
from tests.projects import aliases_of, eventually, report_of
from tests.web.plants import console, plant, text_of

PAGE = "/plants/plant/promotions"


@pytest.fixture
def waiting(trained):
    """pca, version 3, waits for approval, and arima, version 2, is the champion."""
    registry = Registry(trained, "plant")
    aliases.move(registry, {"champion": find(registry, 2), "challenger": find(registry, 3)}, "a test", "")
    return trained


def test_the_comparison_has_the_pipelines_own_figures(trained):
    registry, figures = Registry(trained, "plant"), report_of(trained, "figures")["detectors"]
    versions = [find(registry, number) for number in (3, 2, 1)]
    found = compare(Project(trained), registry, versions)
    for version in versions:
        ours = found.performance[version.number]
        theirs = figures[version.detector]["test"]["untouched"]["rates"]["0.01"]
        assert vars(ours) == pytest.approx({name: theirs[name] for name in vars(ours)}, abs=1e-4)
        assert (
            sum(case.delays[version.number] is not None for case in found.incidents) == ours.incidents_found
        )
    assert [(case.when, case.note) for case in found.incidents] == [
        (f"2025-01-{day} 12:00", "pressure reversed") for day in (17, 18, 19, 20)
    ]


def test_a_challenger_is_compared_approved_and_rolled_back(waiting):
    client = console(waiting)
    text = eventually(lambda: "On the same test rows" in (text := text_of(client.get(PAGE))) and text)
    assert "pca (version 3) is waiting for approval" in text
    assert "Challenger pca, v3 Champion arima, v2 Baseline cusum, v1" in text
    assert "Missed" in text.partition("Logged incidents on which they differ")[2]
    assert "Promotion to review" in text_of(client.get("/"))

    text = text_of(client.post(f"{PAGE}/3/approve", data={"who": "process engineer", "note": "<b>finds all"}))
    assert "process engineer made version 3 champion. Approved. <b>finds all" in text
    assert aliases_of(waiting)["champion"] == ("pca", 3)
    assert "Promotion to review" not in text_of(client.get("/"))
    assert "arima (version 2) is in service" in text_of(client.post(f"{PAGE}/3/rollback"))
    assert aliases.is_held(Registry(waiting, "plant"))


def test_a_page_that_is_out_of_date_decides_nothing(waiting):
    client = console(waiting)
    assert "Nothing is waiting for approval" in text_of(client.post(f"{PAGE}/3/reject"))
    before = aliases_of(waiting)
    for action in ("3/approve", "1/approve", "3/reject", "3/rollback", "99/approve"):
        assert client.post(f"{PAGE}/{action}").status_code == 400
    assert aliases_of(waiting) == before
    assert before["champion"] == ("arima", 2)


def test_it_can_decide_while_a_retraining_has_removed_the_test_span(waiting):
    shutil.rmtree(waiting / "data" / "prepared")
    text = text_of(console(waiting).get(PAGE))
    assert "Approving puts version 3 in service" in text
    assert "The test span is not on disk" in text


def test_the_report_is_served_in_a_sandbox(trained, tmp_path):
    client = console(trained, plant(tmp_path, "new"))
    report = client.get("/plants/plant/report")
    assert report.content == (trained / "reports" / "report.html").read_bytes()
    assert report.headers["content-security-policy"].startswith("sandbox allow-scripts allow-modals;")
    assert client.get("/plants/new/report").status_code == 404
    assert "No monitor is registered yet" in text_of(client.get("/plants/new/promotions"))
