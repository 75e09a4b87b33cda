"""What the report says, read from its file. test_browser.py opens it."""

import html
import json
import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plantwatch.models import Monitor
from plantwatch.models.alarms.settings import AlarmSettings
from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.reporting.charts.plotly_base import downsample
from plantwatch.reporting.headline import performance, rate_warnings
from plantwatch.reporting.markdown import escaped
from plantwatch.reporting.monitor_run import MonitorRun
from tests.projects import new_project, plant_days, plantwatch, report_of, run_stages, set_params


def words_of(page):
    markup = re.sub(r"<(script|style)[^>]*>.*?</\1>", "", page.read_text(), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def charts_of(page):
    """By label, each chart's traces by name. Of several with one name, the first."""
    found = re.findall(r'aria-label="([^"]*)"[^>]*></div>\s*<script[^>]*>(.*?)</script>', page.read_text())
    return {
        label: {trace.get("name"): trace for trace in json.loads(chart)["data"][::-1]}
        for label, chart in found
    }


def test_it_opens_with_what_was_found_and_the_decision_and_has_the_runs_figures(trained_once):
    words = words_of(trained_once / "reports" / "report.html")
    found = report_of(trained_once, "figures")["detectors"]["pca"]["test"]["untouched"]["rates"]["0.01"]
    summary = re.escape(report_of(trained_once, "gate")["summary"])
    opening = rf"found 4 of 4 known incidents, .+?\. Expect about ([\d.]+) false alarms? a week\. {summary}"
    weekly = re.search(opening, words[:500])[1]
    assert float(weekly) == pytest.approx(7 * found["false_alarms_per_day"], rel=0.05)
    assert "Its lead over the baselines is proven" in words[:500]
    assert "4 of 4 known incidents found" in words
    for name, found in report_of(trained_once, "metrics").items():
        gate = r"won \(proven\)" if name == "pca" else "baseline"
        assert re.search(
            rf"{name} {gate} {found['f1']:.2f} \S+ {found['fpr']:.1%} \S+ {found['recall']:.2f}",
            words,
        )


def test_a_model_that_is_no_better_than_the_control_is_named(tmp_path):
    root = new_project(tmp_path, detectors="pca,no_model")
    set_params(root, detectors=["cusum", "arima", "idle"], models={"idle": {"detector": "no_model"}})
    said, figures = run_stages(root), report_of(root, "figures")
    assert figures["control"] == figures["detectors"]["idle"]["test"]
    f1, words = (
        figures["control"]["untouched"]["rates"]["0.01"]["f1"],
        words_of(root / "reports" / "report.html"),
    )
    assert f"No better than the chart with no model (F1 {f1:.2f}): idle." in " ".join(said.split())
    assert f"no model: the chart on the readings {f1:.2f}" in words
    assert "idle adds nothing to the control chart" in words


@pytest.mark.parametrize(
    ("lead", "false_alarms", "named"), [(0, 0, ["pca"]), (-0.1, 0, ["pca"]), (0.1, 0, []), (-0.1, 0.2, [])]
)
def test_a_model_gets_the_credit_if_it_finds_more_than_the_control_or_the_control_is_loud(
    trained_once, lead, false_alarms, named
):
    figures = report_of(trained_once, "figures")
    own = figures["detectors"]["pca"]["test"]["untouched"]["rates"]["0.01"]
    figures["control"]["untouched"]["rates"]["0.01"] |= {"f1": own["f1"] - lead, "fpr": false_alarms}
    assert RunMetrics.model_validate(figures).adding_nothing == named


def test_an_alarm_shows_the_readings_as_exported_and_what_they_should_have_been(trained_once):
    charts = charts_of(trained_once / "reports" / "report.html")
    case = next(traces for label, traces in charts.items() if "2025-01-20 12:" in label)
    measured, expected = (
        pd.Series(case[name]["y"], pd.to_datetime(case[name]["x"])) for name in ("measured", "expected")
    )
    readings = plant_days(0, 20)[0].loc[measured.index]
    sensor = (readings.sub(measured, axis=0)).abs().max().idxmin()
    assert sensor in ("flow", "pressure")
    np.testing.assert_allclose(measured, readings[sensor], rtol=1e-6)
    error = (measured - expected).abs()
    assert error["2025-01-20 12:00":"2025-01-20 14:50"].mean() > 3 * error[:"2025-01-20 11:50"].mean()


def test_a_run_that_promotes_nothing_says_why_and_shows_what_the_baseline_missed(trained):
    set_params(trained, gate={"max_fpr": 0}, registry={"name": "strict"})
    run_stages(trained)
    words = words_of(trained / "reports" / "report.html")
    assert re.search(
        r"Nothing was promoted: .* The best, pca, alarms on [\d.]+% .* over the cap", words[:600]
    )
    assert "2025-01-20 12:00 3h missed incident" in words


def test_a_champion_of_an_earlier_run_is_the_subject(trained):
    set_params(trained, detectors=["cusum", "arima"])
    run_stages(trained)
    assert next(iter(charts_of(trained / "reports" / "report.html"))) == "The score of pca (version 3)"


def test_detect_makes_the_same_page_with_its_own_scores(trained):
    plant_days(20, 2)[0].to_csv(trained / "new.csv")
    plantwatch(trained, "detect", "new.csv", "-o", "alarms.csv", "--scores", "scores.csv", "--report")
    alarms, page = pd.read_csv(trained / "alarms.csv", parse_dates=["start"]), trained / "report.html"
    assert f"pca (version 3) raised {len(alarms)} alarms in 2 days of readings." in words_of(page)
    timeline, *cases = [label for label in charts_of(page) if label.startswith(("The score", "Measured"))]
    assert [label[-16:] for label in cases] == list(alarms["start"].dt.strftime("%Y-%m-%d %H:%M"))
    scores = pd.read_csv(trained / "scores.csv")["score"]
    np.testing.assert_allclose(charts_of(page)[timeline]["score"]["y"], scores, rtol=1e-3)


def test_detect_never_takes_an_export_for_the_reports_name(trained):
    plant_days(20, 1)[0].to_csv(trained / "new.csv")
    _, said = plantwatch(trained, "detect", "data/raw/history.csv", "--report", "new.csv", status=2)
    assert "Give a name that ends in .html" in said
    assert (trained / "new.csv").read_text().startswith("time,")


def test_files_without_times_get_both_pages(tmp_path):
    readings = plant_days(0, 10)[0].reset_index(drop=True)
    readings.to_csv(tmp_path / "rows.csv", index=False)
    plantwatch(tmp_path, "init", "rig", "--data", "rows.csv", "--detectors", "pca")
    run_stages(tmp_path / "rig")
    assert "row 936 to row 1,439" in words_of(tmp_path / "rig" / "reports" / "report.html")
    plantwatch(tmp_path / "rig", "detect", "../rows.csv", "--report")
    assert "in 1,440 rows." in words_of(tmp_path / "rig" / "report.html")


def test_a_failed_detector_and_a_zone_are_shown(tmp_path):
    readings = plant_days(0, 20)[0].tz_localize("Europe/Berlin")
    root = new_project(tmp_path, readings=readings, detectors="pca,autoencoder")
    set_params(root, models={"autoencoder": {"window": 5000}})
    run_stages(root)
    words = words_of(root / "reports" / "report.html")
    assert "to 2025-01-20 22:50 UTC" in words
    assert "autoencoder did not pass" in words


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(1, 5000), st.integers(2, 300), st.integers(0, 99))
def test_thinning_keeps_every_stretchs_peak(rows, half_points, seed):
    random = np.random.default_rng(seed)
    scores = np.where(random.random(rows) < 0.2, np.nan, random.random(rows))
    shown, reach = downsample(scores, 2 * half_points), -(-rows // half_points)
    assert len(shown) <= 2 * half_points
    for row in np.flatnonzero(~np.isnan(scores))[:: max(1, rows // 50)]:
        assert np.nanmax(scores[shown[np.abs(shown - row) <= reach]]) >= scores[row]


def test_text_stays_text_in_markdown():
    assert escaped("<b>x</b> | [a](b)\n_c_ F_PU1") == r"\<b\>x\</b\> \| \[a\](b) \_c\_ F_PU1"


def test_rows_without_a_score_get_no_all_clear_and_blame_no_sensor(trained):
    readings = plant_days(20, 1)[0]
    readings.iloc[24:, 1:] = np.nan
    readings.to_csv(trained / "new.csv")
    plantwatch(trained, "incident", "add", "2025-01-21 12:00", "2025-01-21 14:50")
    plantwatch(trained, "detect", "new.csv", "--report")
    first_screen, _, rest = words_of(trained / "report.html").partition("Score over time")
    assert "in 5.7 h of readings" in first_screen  # 24 rows, and 10 that are bridged
    assert "110 of 144 rows got no score" in first_screen
    assert "Sensors that stop reporting" in first_screen
    assert "3h missed incident not scored" in rest


def test_a_plant_that_stood_still_has_a_threshold_of_zero_and_still_a_page(tmp_path):
    readings = plant_days(0, 3)[0] * 0
    Monitor.fit(readings, "cusum").save(tmp_path / "monitor")
    readings.iloc[200:210] = 1
    readings.to_csv(tmp_path / "new.csv")
    plantwatch(tmp_path, "detect", "new.csv", "--model", "monitor", "--report")
    assert "the threshold is 0." in words_of(tmp_path / "report.html")


def test_the_page_goes_by_the_monitors_own_threshold_rule(tmp_path):
    readings = plant_days(0, 10)[0]
    monitor = Monitor.fit(readings, alarm={"threshold": "k_sigma", "sigmas": 1.5})
    monitor.save(tmp_path / "monitor")
    readings.to_csv(tmp_path / "new.csv")
    plantwatch(tmp_path, "detect", "new.csv", "--model", "monitor", "--report")
    words = words_of(tmp_path / "report.html")
    peaks = re.findall(r"peaked at ([\d.]+); the threshold is (\d\.?\d*)", words)
    assert peaks
    assert all(float(peak) >= float(threshold) for peak, threshold in peaks)
    assert "you chose" not in words


def hourly_run(rows, in_alarm, **alarm):
    """A monitor's run on hourly rows. Rows 20 to 23 are an incident."""
    rows = np.arange(rows)
    truth = Labels((rows // 4 == 5).astype(int), 0 * rows, pd.Timedelta("1h"))
    alarms = Alarms.fit(np.random.default_rng(0).random(500), AlarmSettings(**alarm), truth.step, None)
    run = SimpleNamespace(
        title="pca",
        truth=truth,
        history=truth,
        alarm=np.isin(rows, in_alarm),
        unit=SimpleNamespace(name="row", incident_name="incident", is_sequential=True),
        monitor=SimpleNamespace(alarms=alarms),
    )
    run.metrics = partial(MonitorRun.metrics, run)
    return run, rows >= 0


@pytest.mark.parametrize(
    ("in_alarm", "found", "false_alarms"),
    [
        ([], "0 of 1 incident", "few false alarms: there was none in 4 days of normal test data"),
        ([5, 22, 50], "1 of 1 incident, after 2 h on average", "about 3.5 false alarms a week"),
        (
            range(100),
            "1 of 1 incident, with no delay",
            "about 7 days of false alarms a week, all from alarms that reach beyond an incident",
        ),
    ],
)
def test_the_incidents_found_and_the_false_alarms_to_expect(in_alarm, found, false_alarms):
    assert (
        performance(*hourly_run(100, in_alarm))
        == f"On the test span, pca found {found}. Expect {false_alarms}."
    )


@pytest.mark.parametrize(
    ("rows", "false_rows", "alarm", "warning"),
    [
        (2004, 3, {}, "pca may be deaf: it alarms on 0.15% of normal test rows, far less than the 1% that"),
        (2004, 4, {}, None),
        (2004, 101, {}, "far more than the 1% that you chose"),
        (504, 0, {}, None),  # too few rows to tell
        (2004, 0, {"min_duration": 3}, None),
    ],
)
def test_a_rate_far_from_the_chosen_one_is_warned_of(rows, false_rows, alarm, warning):
    run, test = hourly_run(rows, 100 + np.arange(false_rows), **alarm)
    warnings = rate_warnings(run, test, gate_has_warned=False)
    assert [warning in text for text in warnings] == ([True] if warning else [])
