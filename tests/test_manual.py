"""Every `sh` block of the manual is run by bash, line by line, beside the files that it names."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from plantwatch.sources.public.local_copies import find
from tests.projects import (
    BIN,
    aliases_of,
    eventually,
    heed_ctrl_c,
    plantwatch,
    processes_in,
    registry_of,
    set_params,
)

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = {str(page.relative_to(ROOT / "docs")): page for page in sorted(ROOT.glob("docs/**/*.md"))}
PAGES["README.md"] = ROOT / "README.md"
# These install, or need a GPU. The tests are themselves run by `make`, and test_installed.py does what `make run` does.
NOT_RUN = ("make ", ". .venv/bin/activate", ".venv/bin/pip ", ".venv/bin/python -c")
# Commands that run until they are stopped, and what each says once it works.
READY = {
    "plantwatch schedule": "Stop with Ctrl-C",
    "plantwatch ui": "Stop with Ctrl-C",
    "plantwatch watch": '"event": "open"',
    "plantwatch serve": "The console for",
    "mlflow models serve": "Application startup complete",
}
GIT = {f"GIT_{who}_{what}": "test" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")}


def commands_of(name):
    blocks = re.findall(r"```sh\n(.*?)```", PAGES[name].read_text(), re.DOTALL)
    return [line for line in "".join(blocks).splitlines() if not line.startswith(NOT_RUN)]


def run(line, folder, scratch):
    """Returns what it printed, and the folder that it ended in."""
    log, ended_in = scratch / "printed", scratch / "folder"
    ready = next((words for start, words in READY.items() if start in line), None)
    with log.open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-c", f"{line}\nstatus=$?; pwd > '{ended_in}'; exit $status"],
            cwd=folder,
            env=os.environ | GIT | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=heed_ctrl_c,
        )
    try:
        if ready:
            eventually(lambda: ready in log.read_text(), 300, during=shell)
            os.killpg(shell.pid, signal.SIGINT)
        assert shell.wait(900) == 0 or ready
        eventually(lambda: not processes_in(scratch), 60)
    finally:
        print(f"$ {line}\n{log.read_text()}")
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    # A service's own log lines.
    unlabelled = re.sub(r"(?m)^\d{4}-\S+T\S+ (INFO|WARNING) ", "", log.read_text())
    assert ready or not re.search(r"Traceback|\b(INFO|WARNING)\b|\x1b\[", unlabelled)
    return log.read_text(), folder if ready else Path(ended_in.read_text().strip())


def follow(lines, folder, scratch):
    printed = ""
    for line in lines:
        said, folder = run(line, folder, scratch)
        printed += said
    return printed


@pytest.fixture(scope="module")
def first_plant(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("first")
    return scratch, follow(commands_of("first-plant.md"), scratch, scratch)


@pytest.fixture
def plant(first_plant, tmp_path):
    """The first plant's project as that page leaves it, with the files that other pages name."""
    root = shutil.copytree(first_plant[0] / "plant", tmp_path / "in-service", symlinks=True)
    for folder in (root, tmp_path):
        plantwatch(folder, "simulate", "-o", "exports")
        shutil.move(folder / "exports" / "incidents.csv", folder)
    plantwatch(tmp_path, "simulate", "-o", "later", "--first-day", 67, "--days", 4)
    for name in ("today.csv", "export.csv", "../today.csv"):
        shutil.copy(next(tmp_path.glob("later/readings*")), root / name)
    return root


def test_a_first_plant_goes_from_an_export_to_a_champion_and_a_live_alarm(first_plant):
    folder, printed = first_plant
    assert re.search(r"Promoted \w+ \(version \d\) to champion", printed)
    assert re.search(r'^2025-03-03T15:.*"\[""ZT201""', printed, re.MULTILINE)
    assert len(registry_of(folder / "plant")) == 12
    assert (folder / "plant" / "week.html").exists()


def test_the_readme(plant, tmp_path):
    printed = follow(commands_of("README.md"), plant, tmp_path)
    assert "start,end,peak_score,sensors\n2025-" in printed
    assert '"event": "open"' in printed and "The console for 1 plant" in printed
    assert "champion" in aliases_of(tmp_path / "plant")


def test_an_experiment_shows_in_dvcs_views_and_moves_no_alias(plant, tmp_path):
    run("git commit --all --message Retrain", plant, tmp_path)
    before = registry_of(plant)
    experiment = [line for line in commands_of("pipeline.md") if line.startswith("dvc ")]
    printed = follow(experiment, plant, tmp_path)
    assert re.search(r"reports/metrics.json +pca.fpr +[\d.]+ +[\d.]+ +-0", printed)
    assert all(
        word in (plant / "dvc_plots" / "index.html").read_text() for word in ("HEAD", "workspace", "recall")
    )
    assert "Nothing was registered and no alias moved" in (plant / "reports" / "report.html").read_text()
    assert registry_of(plant) == before


def test_review_and_serving(plant, tmp_path):
    printed = follow(commands_of("registry.md"), plant, tmp_path)
    assert "chatters at night" in printed
    assert any((plant / "old").rglob("readings-2025-03-02.csv"))


def test_operations(plant, tmp_path):
    set_params(plant, retrain={"min_new_rows": 1000})
    # Its `watch` has stopped, which `status` would report.
    shutil.rmtree(plant / "operations", ignore_errors=True)
    assert "is healthy" in follow(commands_of("operations.md"), plant, tmp_path)
    assert registry_of(tmp_path / "restored") == registry_of(plant)
    assert "valve V2 stuck" in (plant / "data" / "raw" / "incidents.csv").read_text()


def test_a_backtest(plant, tmp_path):
    set_params(plant, detectors=["cusum", "arima", "pca"])
    assert "Replayed the same way, arima" in follow(commands_of("backtest.md"), plant, tmp_path)
    assert (plant / "replayed.csv").read_text().startswith("time,score,alarm,detector\n2025-03-01T00:00:00,")


def test_the_pipeline_and_inputs(plant, tmp_path):
    init, *others = (line for line in commands_of("pipeline.md") if not line.startswith("dvc "))
    follow([init], tmp_path, tmp_path)
    follow([*others, *commands_of("inputs.md"), *commands_of("report.md")], plant, tmp_path)
    assert "[cusum, arima, pca, lstm]" in (tmp_path / "plant" / "params.yaml").read_text()
    assert all((plant / name).read_text().startswith("time,") for name in ("scores.csv", "table.csv"))
    assert (plant / "today.html").exists()


def test_completion(tmp_path):
    (line,) = commands_of("reference/commands.md")
    assert "plantwatch" in follow([f"{line} && complete -p plantwatch"], tmp_path, tmp_path)


def test_sources(public_data, tmp_path):
    root = tmp_path / "checkout"
    shutil.copytree(ROOT / "data" / "raw", root / "data" / "raw")
    (root / ".plantwatch").mkdir()
    for name in ("dvc.yaml", "params.yaml", ".plantwatch/stage"):
        shutil.copy(ROOT / name, root / name)
    (tmp_path / "ServerMachineDataset").symlink_to(find("smd", public_data))
    *simulations, init = commands_of("sources.md")
    assert "Wrote 7 days" in follow(simulations, root, tmp_path)
    assert "38 sensors" in follow([init], tmp_path, tmp_path)


def test_results(public_data, tmp_path, monkeypatch):
    """The downloads come from the local copy, and the benchmarks find the manual's results done."""
    monkeypatch.setenv("PLANTWATCH_DATA", str(tmp_path / "data"))
    shutil.copytree(ROOT / "docs" / "results", tmp_path / "results")
    mirror = f"fetch --mirror {public_data.as_uri()}"
    printed = follow(
        [line.replace("fetch", mirror) for line in commands_of("results.md")], tmp_path, tmp_path
    )
    assert "3 files downloaded" in printed
    assert printed.partition("## batadal\n")[2].strip()[:500] in PAGES["results.md"].read_text()


def test_speed(tmp_path):
    (line,) = commands_of("speed.md")
    quickest = line.replace(".venv/bin/", "").replace("benchmarks", "benchmarks help", 1)
    assert "| `help` |" in follow([quickest], ROOT, tmp_path)


def test_no_other_page_has_commands():
    source = Path(__file__).read_text()
    assert [name for name in PAGES if commands_of(name) and f'commands_of("{name}")' not in source] == []
