"""As a new user would: a fresh clone, and the package installed outside the checkout."""

import io
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

from plantwatch.models import DETECTORS
from plantwatch.models.detectors import NO_MODEL
from tests.projects import BIN, command, processes_in, registry_of, report_of, stages_run

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[1]
UV = {"UV_FIND_LINKS": os.environ["PIP_FIND_LINKS"]} if "PIP_FIND_LINKS" in os.environ else {}


def git(folder, *arguments):
    return command(
        folder, shutil.which("git"), "-c", "user.name=test", "-c", "user.email=test@localhost", *arguments
    )


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """The checkout's files as they are now, committed to a repository of their own."""
    folder = tmp_path_factory.mktemp("clone")
    for name in git(CHECKOUT, "ls-files", "--cached", "--others", "--exclude-standard").splitlines():
        if (CHECKOUT / name).exists() and name != "dvc.lock":
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    git(folder, "init")
    git(folder, "add", "--all")
    git(folder, "commit", "--message", "All")
    return folder


def installed(folder, source):
    """A new environment with plantwatch from `source`. It borrows the dependencies, but not the editable install."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    command(folder, "uv", "pip", "install", "--python", folder, "--no-deps", "--no-cache", source, env=UV)
    (next(folder.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    dvc = folder / "bin" / "dvc"
    dvc.write_text(f"#!{folder}/bin/python\nimport sys, dvc.cli\nsys.exit(dvc.cli.main())\n")
    dvc.chmod(0o755)
    return folder / "bin"


def test_batadal_from_a_wheel_meets_its_floors(clone, public_data, tmp_path):
    source = shutil.copytree(clone, tmp_path / "source")
    command(source, "uv", "build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, env=UV)
    shutil.rmtree(source)
    away = {"bin": installed(tmp_path / "env", next(tmp_path.glob("*.whl"))), "env": {"PATH": os.defpath}}
    files = [
        public_data / "batadal" / f"BATADAL_{name}.csv" for name in ("dataset03", "dataset04", "test_dataset")
    ]
    log = public_data / "batadal" / "incidents.csv"
    data = [word for file in files for word in ("--data", file)]
    split = ["--validation-from", "2016-07-04", "--test-from", "2017-01-04"]
    command(tmp_path, "plantwatch", "init", "plant", *data, "--incidents", log, *split, **away)
    root = tmp_path / "plant"
    command(root, "dvc", "repro", **away)
    command(root, "plantwatch", "detect", files[2], "--scores", "scores.csv", **away)

    metrics, champion = report_of(root, "metrics"), report_of(root, "gate")["champion"]
    assert metrics["cusum"]["f1"] >= 0.5
    assert metrics["arima"]["f1"] >= 0.3
    assert metrics[champion]["f1"] >= 0.8
    assert metrics[champion]["fpr"] <= 0.05
    scores = pd.read_csv(root / "scores.csv", parse_dates=["time"])
    attacked = sum(scores["time"].between(row.start, row.end) for row in pd.read_csv(log).itertuples())
    f1 = 2 * (scores["alarm"] * attacked).sum() / (scores["alarm"].sum() + attacked.sum())
    assert f1 == pytest.approx(metrics[champion]["f1"], abs=1e-12)


def test_skab_from_a_git_url_runs_with_no_options(clone, public_data, tmp_path):
    away = {"bin": installed(tmp_path / "env", f"git+{clone.as_uri()}"), "env": {"PATH": os.defpath}}
    valve = public_data / "skab" / "data" / "valve1"
    command(tmp_path, "plantwatch", "init", "rig", "--data", valve, **away)
    assert "The report is" in command(tmp_path / "rig", "dvc", "repro", **away)
    assert report_of(tmp_path / "rig", "gate")["evidence"] == "labelled"
    assert len(registry_of(tmp_path / "rig")) == 6
    table = pd.read_csv(
        io.StringIO(command(tmp_path, "plantwatch", "read", valve / "0.csv", **away).partition("time,")[2])
    )
    assert not {"anomaly", "changepoint"} & set(table.columns)


def test_the_checkout_trains_every_detector_and_ends_with_a_champion(clone):
    output = command(clone, "dvc", "repro", env={"PATH": f"{BIN}{os.pathsep}{os.defpath}"})
    trained = set(DETECTORS) - {NO_MODEL}  # `evaluate` makes the control
    assert {f"train@{name}" for name in trained} <= stages_run(output)
    assert set(report_of(clone, "metrics")) == trained
    assert report_of(clone, "gate")["champion"]
    assert git(clone, "status", "--short", "--untracked-files") == "?? data/snapshot.dvc\n?? dvc.lock\n"
    assert processes_in(clone) == []
