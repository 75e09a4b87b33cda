"""The manual's service units. systemd checks their text, and their commands run as it would start and stop them."""

import json
import re
import shlex
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.projects import BIN, background, eventually, plant_days, plantwatch, processes_in
from tests.watching import last_scored

MANUAL = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
UNITS = {
    name: text for text, name in re.findall(r"```ini\n(# plantwatch-(\w+)\.service.*?)```", MANUAL, re.DOTALL)
}
READY = {"schedule": "Stop with Ctrl-C", "watch": '"event": "open"', "serve": "The console for 1 plant"}


def installed(name, root):
    """The unit's text, with this machine's paths."""
    text = UNITS[name].replace("/opt/plantwatch/bin", str(BIN)).replace("/srv/plant", str(root))
    return text.replace("/mnt/historian/exports", str(root.parent / "exports")).replace("8000", "0")


@pytest.mark.parametrize("name", READY)
def test_systemd_accepts_the_unit(name, tmp_path):
    (unit := tmp_path / f"plantwatch-{name}.service").write_text(installed(name, tmp_path))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("name", READY)
def test_the_service_needs_no_shell_or_home_and_stops_cleanly(name, trained, tmp_path):
    (tmp_path / "exports").mkdir()
    rows = plant_days(20, 2)[0]  # moved by whole cycles of the plant, to end now
    rows = rows.shift(freq=(pd.Timestamp.now() - rows.index[-1]).ceil("4h"))
    rows[: pd.Timestamp.now()].to_csv(tmp_path / "exports" / "new.csv")
    (tmp_path / "file").touch()
    bare = ["-i", "PATH=/usr/bin:/bin", "SHELL=/usr/sbin/nologin", f"HOME={tmp_path}/file/home"]
    words = shlex.split(re.search(r"ExecStart=(.*)", installed(name, trained))[1])
    with background(trained, "/usr/bin/env", *bare, *words) as (service, log):
        eventually(lambda: READY[name] in log.read_text(), 300, service)
        if name == "watch":
            eventually(
                lambda: (
                    last_scored(trained)
                    and last_scored(trained)[0] > pd.Timestamp.now() - pd.Timedelta("20min")
                )
            )
        status = json.loads(plantwatch(trained, "status", "--json")[0])
        assert bool(status["retraining"]["next"]) == (name == "schedule")
        if name == "schedule":
            assert "already runs" in plantwatch(trained, *words[1:], status=2)[1]
        service.send_signal(signal.SIGTERM)
        assert service.wait(60) == 0
        assert "Traceback" not in log.read_text()
    eventually(lambda: not processes_in(trained), 30)
    if name == "schedule":
        assert "The schedule was stopped" in plantwatch(trained, "status")[0]
