import os
import subprocess
import sys
from pathlib import Path

import pytest

from plantwatch.models import PlantwatchError
from plantwatch.project.configure import configure
from plantwatch.project.fingerprints import fingerprint
from plantwatch.project.init.scaffold import COPIED, TEMPLATES
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from tests.projects import DAY, new_project, plant_days, plantwatch, report_of, run_stages, set_params

CHECKOUT = Path(__file__).parents[2]


def test_init_prints_the_split_and_the_minutes_in_alarm(tmp_path):
    readings, log = plant_days(0, 20)
    (tmp_path / "exports").mkdir()
    readings[: 9 * DAY].to_parquet(tmp_path / "exports" / "old.parquet")
    readings[9 * DAY :].to_csv(tmp_path / "exports" / "new.csv", sep=";", decimal=",")
    log.to_csv(tmp_path / "exports" / "incidents.csv", index=False)
    said, _ = plantwatch(
        tmp_path, "init", "Süd 2", "--data", "exports", "--detectors", "beatgan", "--max-gap", 3
    )
    assert "test        2025-01-17 00:00:00 to 2025-01-20 23:50:00       576 rows  4 incidents" in said
    assert "14.4 minutes in alarm per day" in said
    settings = load_settings(Project(tmp_path / "Süd 2"))
    assert settings.detectors == ["cusum", "arima", "beatgan"]
    assert (settings.registry.name, settings.split.test, settings.ingest.max_gap) == ("Süd-2", "4d", 3)
    assert {file.name for file in (tmp_path / "Süd 2" / "data" / "raw").iterdir()} == {
        "old.parquet",
        "new.csv",
        "incidents.csv",
    }


def test_files_of_one_name_are_both_kept(tmp_path):
    for folder, first in (("a", 0), ("b", 5)):
        (tmp_path / folder).mkdir()
        plant_days(first, 5)[0].to_csv(tmp_path / folder / "export.csv")
    said, _ = plantwatch(tmp_path, "init", "plant", "--data", "a/export.csv", "--data", "b/export.csv")
    assert "Read 1,440 rows" in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--data", "short.csv"], "Too little data: there are 30 rows"),
        (["--data", "nowhere.csv"], "nowhere.csv"),
        (["--data", "long.csv", "--incidents", "nowhere.csv"], "nowhere.csv"),
        (["--data", "long.csv", "--detectors", "pac"], "Did you mean 'pca'"),
        (
            ["--data", "long.csv", "--preset", "fast"],
            "preset: should be 'quick', 'cpu' or 'paper', not 'fast'",
        ),
        (["--data", "long.csv", "--test-from", "2030-01-01"], "leaves no rows"),
        (["--data", "long.csv", "--test-from", "soon"], "split.test: should be a length"),
        (["--data", "long.csv", "--layout", "swatt"], "Did you mean 'swat'"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(tmp_path, flags, message):
    readings, _ = plant_days(0, 5)
    readings.to_csv(tmp_path / "long.csv")
    readings[:30].to_csv(tmp_path / "short.csv")
    for folder in ("plant", "."):
        assert message in plantwatch(tmp_path, "init", folder, *flags, status=2)[1]
        assert {file.name for file in tmp_path.iterdir()} == {"long.csv", "short.csv"}


def test_init_never_overwrites_a_project(trained):
    before = (trained / "params.yaml").read_text()
    assert "already holds params.yaml" in plantwatch(trained, "init", ".", "--data", "data/raw", status=2)[1]
    assert (trained / "params.yaml").read_text() == before


def test_the_checkout_is_made_from_the_same_files():
    for template, target in COPIED.items():
        assert (CHECKOUT / target).read_text() == (TEMPLATES / template).read_text()


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"alarms": {}}, "there is no setting 'alarms'. Did you mean 'alarm'"),
        ({"alarm": {"fpr": "1%"}}, "alarm.fpr: should be a valid number, not '1%'"),
        (
            {"gate": {"max_fpr": 7}},
            "gate.max_fpr: should be 'auto' or should be less than or equal to 1, not 7",
        ),
        ({"detectors": ["arima", "pca"]}, "cusum is a baseline"),
        ({"detectors": ["cusum", "arima", "a b; c"]}, "letters, digits and underscores"),
        ({"models": {"cusum": {"inputs": "components"}}}, "the baseline must stay cusum on the readings"),
        ({"models": {"beatgam": {}}}, "Did you mean 'beatgan'"),
        ({"device": "cuda:99"}, "'cuda:99' is not present"),
        ({"dask": "two"}, "dask: should be none, a number of workers"),
    ],
)
def test_settings_are_checked_before_any_work(trained, sections, message):
    set_params(trained, **sections)
    with pytest.raises(PlantwatchError, match=f"params.yaml: .*{message}"):
        configure(Project(trained))


def test_params_saved_on_windows_mean_the_same(trained):
    project = Project(trained)
    before = load_settings(project), fingerprint(project, "train@pca", read_params(project))
    project.params.write_text(project.params.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert (load_settings(project), fingerprint(project, "train@pca", read_params(project))) == before


def test_training_depends_on_no_code_that_comes_after_it_or_beside_it(trained_once):
    project = Project(trained_once)
    depends = fingerprint(project, "train@pca", read_params(project))
    assert all(f'.{module}"' in depends for module in ("pca", "base", "windows", "preprocessor"))
    assert not any(
        f".{module}" in depends for module in ("beatgan", "neural", "lstm", "control_chart", "alarms", "gate")
    )


def test_a_logged_incident_joins_those_of_the_label_column(tmp_path):
    readings, _ = plant_days(0, 5)
    root = new_project(tmp_path, readings=readings.assign(anomaly=readings.index.day == 4).astype(float))
    for _ in range(2):
        plantwatch(root, "incident", "add", "2025-01-05 06:00", "2025-01-05 07:00", "--note", '=leak, "big"')
    assert (root / "data" / "raw" / "incidents.csv").read_text().splitlines() == [
        "start,end,note",
        "2025-01-04T00:00:00,2025-01-04T23:50:00,from a label column",
        '2025-01-05T06:00:00,2025-01-05T07:00:00,"\'=leak, ""big"""',
    ]
    assert "before it starts" in plantwatch(root, "incident", "add", "2025-01-05", "2025-01-02", status=2)[1]


def test_help_and_the_stage_client_import_nothing_heavy():
    light = ("cli.main", "cli.training.stage", "flows.runtime.stage_socket", "project.configure")
    code = f"import sys, {', '.join(f'plantwatch.{name}' for name in light)}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "pydantic", "prefect", "mlflow", "dvc"} & set(loaded)


def test_a_start_without_a_zone_is_in_that_of_the_exports(tmp_path):
    root = new_project(
        tmp_path, "--test-from", "2025-01-05", readings=plant_days(0, 5)[0].tz_localize("+09:00")
    )
    run_stages(root)
    assert report_of(root, "figures")["spans"]["test"]["start"] == "2025-01-04 15:00:00+00:00"
    plant_days(5, 1)[0].tz_localize("+09:00").to_csv(root / "today.csv")
    assert (
        "0 got no score"
        in plantwatch(root, "detect", "today.csv", "--model", "pca", "--scores", "scores.csv")[1]
    )
    assert "\n2025-01-05T15:00:00+00:00," in (root / "scores.csv").read_text()


def test_logging_an_incident_keeps_a_log_that_has_more_to_say(trained):
    log = trained / "data" / "raw" / "incidents.csv"
    theirs = "start,end,note,ticket\n2025-01-02 10:00,2025-01-02 11:00,leak,T-17"
    log.write_text(theirs)
    plantwatch(trained, "incident", "add", "2025-01-05 06:00", "2025-01-05 07:00")
    assert log.read_text() == theirs + "\n2025-01-05T06:00:00,2025-01-05T07:00:00,,\n"
    log.write_text(theirs.replace(",", ";"))
    assert "is kept as" in plantwatch(trained, "incident", "add", "2025-01-05 06:00", "2025-01-05 07:00")[1]
    assert next(trained.glob("incidents-*.csv")).read_text() == theirs.replace(",", ";")


def test_a_killed_stages_drafts_are_swept_up(trained):
    gone = subprocess.Popen(["true"])
    gone.wait()
    drafts = [trained / "data" / "scores" / f".pca.{pid}.part" for pid in (gone.pid, os.getpid())]
    for draft in drafts:
        draft.mkdir()
    configure(Project(trained))
    assert [draft.exists() for draft in drafts] == [False, True]
