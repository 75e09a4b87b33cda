"""What each verdict changes, from the watched rows through retraining to the next alarms."""

import json
import shutil

import pandas as pd
import pytest

from plantwatch.models import Monitor
from plantwatch.models.feedback import taught_alarms
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.project.artifacts.evaluation_data import EvaluationData
from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.project.store import store_of
from plantwatch.serving.monitor_choice import choose_monitor
from plantwatch.serving.new_data import review_arrivals
from tests.projects import (
    aliases_of,
    command,
    eventually,
    plant_days,
    plantwatch,
    report_of,
    run_stages,
    set_params,
)
from tests.watching import Running, watched

WASH, LEAK = {"level": 0.8}, {"pressure": -0.5}


def days(first, count, *events):
    """Days of the plant. An event is its start, its end or None, and what it adds to the sensors."""
    readings = plant_days(first, count, faulty_from=99)[0]
    for start, end, sizes in events:
        for sensor, size in sizes.items():
            readings.loc[f"2025-01-{start}" : end and f"2025-01-{end}", sensor] += size
    return readings


def written(root, name, readings):
    readings.to_csv(root.parent / name)
    return root.parent / name


def alarm_at(root, time):
    alarms = json.loads(plantwatch(root, "alarms", "--json")[0])
    (found,) = [each for each in alarms if each["start"] <= f"2025-01-{time}:00" <= (each["end"] or "9")]
    return found


def detected(root, file, *flags):
    plantwatch(root, "detect", file, "--scores", "../scores.csv", *flags)
    return pd.read_csv(root.parent / "scores.csv", index_col="time", parse_dates=True)["alarm"]


def alarms_on_later_days(root, *flags):
    """Whether the monitor in service alarms on a wash, on a leak, and on a level far above that of a wash."""
    events = {"wash": ("24 03", WASH), "leak": ("24 15", LEAK), "overflow": ("25 03", {"level": 2.5})}
    readings = days(23, 2, *((f"{hour}:00", f"{hour}:50", sizes) for hour, sizes in events.values()))
    alarm = detected(root, written(root, "later.csv", readings), *flags)
    return {
        name for name, (hour, _) in events.items() if alarm[f"2025-01-{hour}:00" : f"2025-01-{hour}:50"].any()
    }


def watch_a_wash(root):
    """Returns the watched file, and the id of the alarm on its wash."""
    file = written(root, "new.csv", days(20, 2, ("21 03:00", "21 03:50", WASH)))
    watched(root, file)
    return file, alarm_at(root, "21T03:20")["id"]


@pytest.mark.slow
def test_after_false_and_a_retraining_the_pattern_is_quiet_and_real_faults_alarm(trained):
    root = trained
    set_params(root, retrain={"settle_seconds": 0, "min_new_rows": 100})
    file, id = watch_a_wash(root)
    shutil.copy(file, root / "data" / "raw")
    command(root, "plantwatch", "retrain")
    assert "2025-01-21T03:00" in (root / "suspects.csv").read_text()
    assert alarms_on_later_days(root) == {"wash", "leak", "overflow"}  # retraining alone does not help

    plantwatch(root, "verdict", id, "false", "--by", "Ana")
    assert "2025-01-21T03:00" not in (root / "suspects.csv").read_text()
    command(root, "plantwatch", "retrain")
    assert alarms_on_later_days(root) == {"leak", "overflow"}
    assert alarms_on_later_days(root, "--model", "arima") == {"leak", "overflow"}
    assert "revised by people's verdicts" in report_of(root, "gate")["summary"]

    plantwatch(root, "verdict", id, "undo")
    assert "2025-01-21T03:00" in (root / "suspects.csv").read_text()
    assert alarms_on_later_days(root) == {"wash", "leak", "overflow"}


@pytest.mark.slow
def test_a_false_alarm_in_the_test_span_changes_no_metric_and_no_verdict_of_the_gate(trained):
    file, id = watch_a_wash(trained)
    shutil.copy(file, trained / "data" / "raw")
    run_stages(trained, "promote")
    metrics, gate = report_of(trained, "metrics"), report_of(trained, "gate")
    plantwatch(trained, "verdict", id, "false")
    run_stages(trained, "promote")
    assert report_of(trained, "metrics") == metrics
    assert report_of(trained, "gate")["verdicts"] == gate["verdicts"]
    assert "wash" not in alarms_on_later_days(trained)


@pytest.mark.slow
def test_a_revised_champion_needs_approval_like_any_other_and_can_be_rolled_back(trained):
    plantwatch(trained, "verdict", watch_a_wash(trained)[1], "false")  # its rows never reach data/raw
    set_params(trained, gate={"approval": "manual"})
    run_stages(trained, "promote")
    aliases = aliases_of(trained)
    number = aliases["challenger"][1]
    assert aliases["champion"] == ("pca", 3)
    assert f"waits for `plantwatch registry approve {number}`" in report_of(trained, "gate")["summary"]
    assert "wash" in alarms_on_later_days(trained)
    plantwatch(trained, "registry", "approve", number)
    assert alarms_on_later_days(trained) == {"leak", "overflow"}
    plantwatch(trained, "registry", "inputs", number, inputs := trained.parent / "inputs")
    assert (inputs / "raw" / "history.csv").exists()
    assert "false" in (inputs / "verdicts.csv").read_text()

    plantwatch(trained, "registry", "rollback")
    set_params(trained, gate={"approval": "auto"})
    run_stages(trained, "promote")
    assert (aliases_of(trained)["champion"], aliases_of(trained)["challenger"]) == (
        ("pca", 3),
        ("pca", number),
    )
    plantwatch(trained, "registry", "reject", number)
    run_stages(trained, "promote")
    assert "challenger" not in aliases_of(trained)
    assert "wash" in alarms_on_later_days(trained)


@pytest.mark.slow
def test_a_false_verdict_that_hides_logged_incidents_is_warned_of(trained):
    watched(trained, written(trained, "new.csv", plant_days(20, 1)[0]))
    plantwatch(trained, "verdict", alarm_at(trained, "21T13:00")["id"], "false")
    assert "Verdicts of false hide" in run_stages(trained, "promote")


@pytest.mark.slow
def test_a_fault_is_an_incident_of_the_next_run_until_it_is_undone(trained):
    file, id = watch_a_wash(trained)
    shutil.copy(file, trained / "data" / "raw")

    def is_labelled():
        run_stages(trained, "ingest")
        marks = StoredHistory(Project(trained).ingested).outline.marks
        return marks["label"]["2025-01-21 03:20"] == INCIDENT

    plantwatch(trained, "verdict", id, "fault")
    assert is_labelled()
    plantwatch(trained, "verdict", id, "undo")
    assert not is_labelled()


SHIFTED = days(20, 3, ("21 06:00", None, {"temperature": 2}), ("22 15:00", "22 17:00", LEAK))


@pytest.mark.slow
def test_after_new_normal_a_running_watch_is_quiet_and_catches_a_second_fault(trained):
    live = written(trained, "live.csv", SHIFTED[:"2025-01-21 18:00"])

    def append(first, last):
        with live.open("a") as file:
            file.write(SHIFTED[f"2025-01-{first}" : f"2025-01-{last}"].to_csv(header=False))

    def opened_since(time):
        return [
            each for each in watch.events if each["event"] == "open" and each["start"] > f"2025-01-{time}"
        ]

    with Running(trained, live, "--from-start") as watch:
        eventually(lambda: newest_row(trained) == "2025-01-21T18:00:00", during=watch.process)
        shift = alarm_at(trained, "21T12:00")
        assert shift["state"] == "open"
        plantwatch(trained, "verdict", shift["id"], "new-normal")
        assert alarm_at(trained, "21T12:00")["state"] == "closed"
        eventually(lambda: watch.events[-1]["event"] == "close", during=watch.process)  # with no new row

        append("21 18:10", "23 00:00")
        eventually(lambda: opened_since("22T14"), during=watch.process)
        leak = opened_since("21T18")[0]
        assert (leak["start"], leak["sensors"][0]) == ("2025-01-22T15:00:00", "pressure")

        eventually(lambda: newest_row(trained) == "2025-01-23T00:00:00", during=watch.process)
        plantwatch(trained, "verdict", shift["id"], "undo")
        append("23 00:10", "23 02:00")
        again = eventually(lambda: opened_since("23T00"), during=watch.process)[0]
        assert (again["start"], again["sensors"][0]) == ("2025-01-23T00:10:00", "temperature")
        assert [each["event"] for each in watch.events if each["id"] == shift["id"]] == ["open", "close"]


def newest_row(root):
    return max((row[0] for row in store_of(Project(root)).query("SELECT time FROM rows")), default=None)


def test_a_new_normal_given_while_watch_is_stopped_holds_for_watch_and_detect(trained):
    live = written(trained, "live.csv", SHIFTED[:"2025-01-21 18:00"])
    watched(trained, live)
    plantwatch(trained, "verdict", alarm_at(trained, "21T12:00")["id"], "new-normal")
    events = watched(trained, written(trained, "live.csv", SHIFTED[:"2025-01-22 16:00"]))[0]
    assert [each["start"] for each in events if each["event"] == "open"] == ["2025-01-22T15:00:00"]
    alarm = detected(trained, live)
    assert alarm["2025-01-21 06:00":"2025-01-22 14:50"].mean() < 0.03
    assert alarm["2025-01-22 15:00":].all()

    next((trained / "data" / "raw" / "verdict-readings").iterdir()).write_bytes(b"damaged")
    (trained / "data" / "raw" / "verdicts.csv").write_text("damaged\n")
    assert "verdicts.csv, line 1" in plantwatch(trained, "detect", live)[1]
    assert detected(trained, live).equals(alarm)


@pytest.mark.slow
def test_retraining_gives_a_new_normal_to_every_monitor_and_tests_none_on_its_sample(trained):
    project = Project(trained)
    watched(trained, written(trained, "live.csv", SHIFTED[:"2025-01-21 18:00"]))
    id = alarm_at(trained, "21T12:00")["id"]
    plantwatch(trained, "verdict", id, "new-normal")
    SHIFTED[:"2025-01-22 14:00"].to_csv(project.raw / "new.csv")
    set_params(trained, retrain={"min_new_rows": 100})
    assert review_arrivals(project, load_settings(project)).alarm_rate < 0.05
    run_stages(trained)

    data = EvaluationData(project)
    measured = pd.Series(data.use.measured, data.history.marks.index)
    assert not measured["2025-01-21 12:00":"2025-01-21 18:00"].any()
    assert measured["2025-01-21 18:10":].all()
    monitors = [Monitor.load(project.output("threshold", name)) for name in ("cusum", "arima", "pca")]
    for monitor in [*monitors, choose_monitor(project, None).monitor]:
        assert taught_alarms(monitor.scorer) == {id: True}
        alarm = monitor.score(SHIFTED)["alarm"]
        assert alarm["2025-01-21 18:10":"2025-01-22 14:00"].mean() < 0.05
        assert alarm["2025-01-22 15:00":"2025-01-22 17:00"].any()
