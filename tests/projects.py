"""Making and running projects in tests."""

import io
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil
from ruamel.yaml import YAML

from plantwatch.cli.main import main
from plantwatch.project.log import Console, logging_to
from plantwatch.project.paths import Project
from plantwatch.tasks import run_in_process
from tests.plants import small_plant

BIN = Path(sys.executable).parent
DAY = 144


def plant_days(first, days, faulty_from=13):
    """Days of the small plant, and their log: from day `faulty_from`, each has a fault from 12:00 to 14:50.

    `flow` and `pressure` share a flutter, which `pressure` follows backwards in a fault. Each sensor by itself
    looks as ever, so only a detector that knows how they move together finds it.
    """
    start = pd.Timestamp("2025-01-01") + pd.Timedelta(days=first)
    readings = small_plant(DAY * days, seed=first, start=start)
    noons = pd.date_range(start, periods=days, freq="D")[max(0, faulty_from - first) :] + pd.Timedelta("12h")
    log = pd.DataFrame({"start": noons, "end": noons + pd.Timedelta("170min"), "note": "pressure reversed"})
    flutter = pd.Series(np.random.default_rng([first, 1]).choice([-1, 1], len(readings)), readings.index)
    readings["flow"] += 2 * flutter
    for incident in log.itertuples():
        flutter[incident.start : incident.end] *= -1
    readings["pressure"] += 0.1 * flutter
    return readings.round(3), log


def plantwatch(folder, *arguments, status=0):
    """Run a command in this process, and return its output and its messages."""
    out, err = io.StringIO(), io.StringIO()
    with chdir(folder), redirect_stdout(out), redirect_stderr(err):
        ended = main([str(argument) for argument in arguments])
    assert ended == status, err.getvalue()
    return out.getvalue(), err.getvalue()


def new_project(parent, *flags, readings=None, log=None, name="plant", detectors="pca"):
    """By default twenty days of the small plant, with three incidents in validation and four in test."""
    if readings is None:
        readings, log = plant_days(0, 20)
    readings.to_csv(parent / "history.csv")
    if log is not None:
        log.to_csv(parent / "log.csv", index=False)
        flags = (*flags, "--incidents", "log.csv")
    plantwatch(
        parent, "init", name, "--data", "history.csv", "--detectors", detectors, "--preset", "quick", *flags
    )
    return parent / name


def set_params(root, **sections):
    """Merge `sections` into params.yaml."""
    params = YAML().load(root / "params.yaml")
    for key, value in sections.items():
        params[key] = {**params.get(key, {}), **value} if isinstance(value, dict) else value
    YAML().dump(params, root / "params.yaml")


def run_stages(root, until="report"):
    """Every stage's own function, without DVC or a Prefect server. Returns all that they said."""
    with redirect_stdout(io.StringIO()) as said, logging_to(Console(said)):
        for _, line in run_in_process.run_stages(Project(root), until):
            print(line)
    return said.getvalue()


def command(root, program, *arguments, status=0, env=None, bin=BIN):
    """Run one of the environment's programs by its path, as a user might. Returns all that it printed."""
    done = subprocess.run(
        [bin / program, *map(str, arguments)],
        cwd=root,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
        check=False,
    )
    assert done.returncode == status if status is not None else done.returncode, done.stdout
    return done.stdout


def stages_run(output):
    return {line.split("'")[1] for line in output.splitlines() if line.startswith("Running stage")} - {
        "configure"
    }


def report_of(root, name):
    return json.loads((root / "reports" / f"{name}.json").read_text())


def registry_of(root):
    return json.loads(plantwatch(root, "registry", "list", "--json")[0])


def aliases_of(root):
    return {alias: (row["detector"], row["version"]) for row in registry_of(root) for alias in row["aliases"]}


def processes_in(root):
    """Those that work in the project, other than this one."""
    found = psutil.process_iter(["cwd", "cmdline", "status"])
    return [
        process
        for process in found
        if process.pid != os.getpid()
        and process.info["cwd"]
        and Path(process.info["cwd"]).is_relative_to(root)
    ]


def eventually(condition, seconds=120, during=None):
    """The first true value of `condition`, which must come while the process `during` runs."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        assert during is None or during.poll() is None, "the process ended first"
        time.sleep(0.1)
    return value


def heed_ctrl_c():
    """Tests that a shell started in the background would otherwise pass on that it is ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def background(root, program, *arguments, env=None):
    """A program in a process group of its own. Yields it and the file that it prints to."""
    log = root.parent / f"{Path(program).name}-{time.monotonic_ns()}.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [BIN / program, *map(str, arguments)],
            cwd=root,
            env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | (env or {}),
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=heed_ctrl_c,
        )
    try:
        yield process, log
    finally:
        print(log.read_text())
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def answers(url):
    with suppress(httpx.HTTPError):
        return httpx.get(url, trust_env=False).is_success
    return False
