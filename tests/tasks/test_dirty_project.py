"""A dirty history through `init`, the pipeline, `detect` and `watch`."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

from plantwatch.models import Monitor, PlantwatchError
from plantwatch.models.timeseries.splits import TEST
from plantwatch.project.artifacts.evaluation_data import EvaluationData
from plantwatch.project.fingerprints import fingerprint
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from tests.plants import assert_same_scores
from tests.projects import new_project, plantwatch, run_stages, set_params
from tests.pump import HISTORY, with_stops, with_totaliser

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.models.PlantwatchWarning")

READINGS = with_totaliser(with_stops((2500, 2700), (4000, 4100), (4600, 4700))).round(4)
READINGS.iloc[1000, 1] = 65535


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """The project with the proposed condition in use, and the params.yaml that `init` wrote."""
    root = new_project(tmp_path_factory.mktemp("dirty"), readings=READINGS[:HISTORY])
    written = (root / "params.yaml").read_text()
    (root / "params.yaml").write_text(written.replace("# off_when", "off_when"))
    set_params(root, alarm={"min_duration": 2, "hold_off": 2})
    run_stages(root)
    return root, written


def test_init_writes_the_kinds_and_only_proposes_a_rare_stop(project):
    params = YAML(typ="safe").load(project[1])
    assert params["sensors"] == {"running": {"kind": "state"}, "total": {"kind": "counter"}}
    assert "off_when" not in params["operation"]
    assert '# off_when: "running == 0"' in project[1]


def test_the_report_names_the_glitch_and_gives_the_smallest_steps(project):
    root = project[0]
    page = (root / "reports" / "report.html").read_text()
    assert "pressure reads 65535 at 2024-01-04 11:20" in page
    assert '<td>total<td class="words">counter' in page.partition("What the monitor can see")[2]


def test_off_rows_are_not_counted_and_faults_and_drift_have_sane_sizes(project):
    root = project[0]
    data = EvaluationData(Project(root))
    assert (data.spans[4000:4100] == TEST).all()
    assert data.counted[3990:4000].all()
    assert not data.counted[4000:4110].any()
    rows = np.flatnonzero(data.counted)
    faults = data.reader("injected", list(READINGS))(rows) - READINGS.to_numpy()[rows]
    assert 0 < np.abs(faults[:, 1]).max() < 4
    assert not faults[:, -1].any()
    metrics = json.loads((root / "reports" / "figures.json").read_text())
    assert all(abs(each["shift"]) < 1 and 0.5 < each["spread"] < 2 for each in metrics["drift"])


def test_score_detect_and_watch_agree_across_a_stop_a_reset_and_gaps(project):
    root = project[0]
    new = READINGS[HISTORY:5700].drop(READINGS.index[[4900, 4901, 5520, *range(5000, 5030)]])
    new.to_csv(root / "new.csv")
    folder = root / "data" / "monitors" / "pca"
    flags = ("--model", folder)
    alarms = pd.read_csv(
        io.StringIO(plantwatch(root, "detect", "new.csv", "--scores", "scores.csv", *flags)[0])
    )
    scores = pd.read_csv(root / "scores.csv", index_col="time", parse_dates=True)
    assert list(scores) == ["score", "alarm", "state"]
    assert (scores["score"].isna() == scores["state"].notna()).all()
    off = scores.loc[READINGS.index[4600:4700]]
    assert (set(off["state"]), set(off["alarm"])) == ({"off"}, {0})
    assert set(scores["state"].dropna()) == {"off", "settling", "held", "after gap", "warming up"}
    assert scores.loc[READINGS.index[5505:5560], "alarm"].all()
    whole = Monitor.load(folder).score(pd.concat([READINGS[:HISTORY], new]))
    assert_same_scores(scores.loc[new.index], whole[HISTORY:])

    lines, events = new.to_csv().splitlines(keepends=True), []
    # In the stop, settling, the reset, a gap and the fault.
    for stop in (
        150,
        205,
        301,
        402,
        990,
        len(lines),
    ):
        (root / "live.csv").write_text("".join(lines[:stop]))
        events += map(json.loads, plantwatch(root, "watch", "live.csv", "--once", *flags)[0].splitlines())
    closed = pd.DataFrame([event for event in events if event["event"] == "close"])
    assert closed[["start", "end"]].equals(alarms[["start", "end"]])
    np.testing.assert_allclose(closed["peak_score"], alarms["peak_score"], rtol=1e-4)


def test_a_file_in_which_the_plant_is_off_throughout_is_no_error(project):
    root = project[0]
    READINGS[4600:4700].to_csv(root / "off.csv")
    assert "raised 0 alarms" in plantwatch(root, "detect", "off.csv", "--report", "off.html")[1]


@pytest.mark.parametrize("key", ["sensors", "operation"])
def test_adding_either_section_runs_prepare_again(project, key):
    plant = Project(project[0])
    params = read_params(plant)
    without = {name: value for name, value in params.items() if name != key}
    assert fingerprint(plant, "prepare", without) != fingerprint(plant, "prepare", params)


def test_no_decision_on_a_test_span_of_a_few_rows(tmp_path):
    root = new_project(tmp_path, readings=READINGS[:900])
    set_params(root, split={"test": 3})
    with pytest.raises(PlantwatchError, match="The test span is too small for a decision"):
        run_stages(root, until="prepare")
