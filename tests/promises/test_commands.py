"""The commands, flags and params.yaml keys of the releases. Add to these, but never change one."""

import shutil
from argparse import ArgumentParser
from pathlib import Path

import pytest

from tests.projects import plantwatch, set_params

SAMPLES = Path(__file__).parents[1] / "formats"
READING = (
    "--layout auto --step 10min --max-gap 5 --hold none --encoding cp1250 --separator comma --decimal point "
    "--header-row 1 --sheet 1 --time-column time --date-order dmy --time-format s --time-zone UTC --shape tall "
    "--tag-column tag --value-column value --quality-column none --good-quality ok --label-column none "
    "--incident-labels bad --ignore-columns a,b --keep-columns c --missing-values none --on-words run "
    "--off-words stop"
)
LINES = [
    "init plant --data a b --incidents log.csv --detectors pca,lstm --preset cpu --validation-from 2025-01-01 "
    f"--test-from 2025-02-01 {READING}",
    "init plant --data a",
    f"read a.csv {READING}",
    f"detect a b --output alarms.csv --scores scores.csv --report week.html --model 3 --cold {READING}",
    "detect a -o alarms.csv --report",
    f"watch a --model champion --cold --interval 2s --silence 1h --once --from-start {READING}",
    "watch -",
    "retrain",
    "schedule --cron @daily --time-zone UTC --port 4200 --host 127.0.0.1",
    "schedule --cron @daily --timezone UTC --prefect-port 4200",
    "incident add 2025-01-01 2025-01-02 --note stuck",
    "registry list --json",
    "registry why champion",
    "registry approve 7 --note checked",
    "registry rollback --note chatters",
    "registry history --json",
    "registry inputs 7 old",
    "registry prune",
    "ui --mlflow-port 5000 --prefect-port 4200 --host 127.0.0.1",
    "validate --relearn",
    "simulate --output demo --days 7 --first-day 60 --seed 1 --no-incidents --changed-from 70",
    "simulate -o demo --process ar --rows 1000 --size 2",
    "benchmark batadal batadal-all tep skab smd mitdb mitdb-training mocap sine nab nasa shifts swapped tdad "
    "--output results --data public --seeds 2 --only pca --dask 2 --fresh",
    "benchmark all -o results",
    "fetch batadal tep skab smd mitdb mocap nab smap_msl --data public --mirror http://127.0.0.1",
    "fetch all",
    # From release 8979bda on:
    "backup plant.zip",
    "restore plant.zip plant",
    "collect historian --table readings --since 2025-01-01 --once",
    "watch historian --query SELECT --since 2025-01-01 --notify a b",
    "serve a b --host 127.0.0.1 --port 8000 --url http://127.0.0.1",
    "serve --demo",
    "status --json",
    "alarms --json --open --limit 3",
    "ack a1 --by shift --shelve 8h",
    "ack a1 --unshelve",
    *(f"verdict a1 {kind} --by shift --note valve" for kind in ("fault", "false", "new-normal", "undo")),
    "notify test",
    "notify status",
    *(f"completion {shell}" for shell in ("bash", "zsh", "tcsh", "fish", "powershell")),
    *(
        f"stage {name}"
        for name in ("configure", "ingest", "validate", "prepare", "evaluate", "promote", "report")
    ),
    *(f"stage {name} pca" for name in ("windows", "train", "score", "threshold")),
]


class Parsed(BaseException):
    """Stops a command between parsing and running."""


@pytest.mark.parametrize("line", LINES, ids=lambda line: line[:32])
def test_a_command_line_parses(line, tmp_path, monkeypatch):
    parse = ArgumentParser.parse_args

    def parse_and_stop(*arguments, **options):
        raise Parsed(parse(*arguments, **options))

    monkeypatch.setattr(ArgumentParser, "parse_args", parse_and_stop)
    with pytest.raises(Parsed):
        plantwatch(tmp_path, *line.split())


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_a_flag_without_a_command(flag, tmp_path):
    with pytest.raises(SystemExit) as ended:
        plantwatch(tmp_path, flag)
    assert ended.value.code == 0


def test_every_key_of_params_is_accepted(restore):
    root = restore("release-c0439ae")
    shutil.copy(SAMPLES / "params-2" / "params.yaml", root)
    plantwatch(root, "stage", "configure")
    assert (root / ".plantwatch" / "fingerprints" / "train@mine.json").is_file()
    set_params(root, models={"tdad": {"no_such_key": 1}})
    plantwatch(root, "stage", "configure", status=2)
