"""`plantwatch benchmark` as a user runs it, with its own Prefect server."""

import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest

from tests.projects import background, command, eventually, plantwatch, processes_in

KEPT = Path(__file__).parents[2] / "docs" / "results"


def test_finished_results_are_printed_without_data_or_work(tmp_path):
    shutil.copytree(KEPT, tmp_path / "results")
    table, _ = plantwatch(tmp_path, "benchmark", "tep", "--data", "nowhere")
    assert table.startswith("## tep\n\n| Detector | F1 |")
    assert (tmp_path / "results" / "tep.csv").read_bytes() == (KEPT / "tep.csv").read_bytes()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--data", "nowhere"], "Run `plantwatch fetch tep`"),
        (["--only", "machine"], "No job of tep has 'machine' in its name"),
        (["--dask", "many"], "--dask"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, flags, cause):
    assert cause in plantwatch(tmp_path, "benchmark", "tep", *flags, status=2)[1]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_stopped_run_goes_on_and_dask_gives_the_same(public_data, tmp_path):
    folder = tmp_path / "work"
    folder.mkdir()
    study, file = ["benchmark", "skab", "--only", "cusum", "--seeds", 4], folder / "results" / "skab.csv"
    with background(folder, "plantwatch", *study, "--data", public_data) as (run, _):
        eventually(file.exists, during=run)
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    first = pd.read_csv(file)
    assert len(first) < 4
    first.assign(auc=-1).to_csv(file, index=False)  # shows whether they are run again

    assert "| cusum |" in command(folder, "plantwatch", *study, "--data", public_data, "--dask", 2)
    results = pd.read_csv(file)
    assert sorted(results["seed"]) == [0, 1, 2, 3]
    assert (results["auc"] == -1).sum() == len(first)
    assert results["f1"].nunique() == 1
    eventually(lambda: not processes_in(folder), 30)


@pytest.mark.slow
def test_tep_gives_the_figures_of_the_docs_and_meets_its_floors(public_data, tmp_path):
    said = command(tmp_path, "plantwatch", "benchmark", "tep", "--seeds", 1, "--data", public_data)
    assert all(line.startswith(("#", "|", "Of 1 run", "tep: ")) for line in said.splitlines() if line)
    found, kept = (
        pd.read_csv(folder / "tep.csv").query("seed == 0").set_index("detector")
        for folder in (tmp_path / "results", KEPT)
    )
    pd.testing.assert_frame_equal(found[["f1", "fpr"]], kept[["f1", "fpr"]], atol=0.01, rtol=0)
    assert found.loc["cusum", "f1"] >= 0.8
    assert found.loc["arima", "f1"] >= 0.65
    champion = found.query("serves == 1 and passed == 1").iloc[0]
    assert champion["recall"] >= 0.81 and champion["fpr"] <= 0.02
