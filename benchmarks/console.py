"""Measures one `plantwatch serve` that watches many plants: its memory, its processor time and each page's time."""

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import psutil

from benchmarks.measuring import hardware
from benchmarks.rows import RESULTS

FLOOR_GB, GOAL_GB, PAGE_SECONDS = 6, 2, 1
PATIENCE_SECONDS = 900
PLANT = "/plants/plant-01"
PAGES = {
    "fleet": "/",
    "plant": PLANT,
    "plant, oldest alarms": f"{PLANT}?page={{last_page}}",
    "alarm": f"{PLANT}/alarms/0",
    "promotions": f"{PLANT}/promotions",
    "/api/plants": "/api/plants",
    "/api/plants/NAME/alarms": f"/api{PLANT}/alarms",
    "/metrics": "/metrics",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.console", description=__doc__)
    for name, default, meaning in (
        ("plants", 50, "how many are watched"),
        ("sensors", 50, "of each plant"),
        ("alarms", 10_000, "stored by each plant"),
        ("step", 10, "seconds between two rows"),
        ("rounds", 10, "requests for each page"),
    ):
        parser.add_argument(f"--{name}", type=int, default=default, help=f"{meaning} (default: {default})")
    parser.add_argument("--fresh", action="store_true", help="train again what build/benchmarks/ holds")
    options = parser.parse_args()

    with _fleet(options) as roots, _served(roots) as (process, client):
        began = time.monotonic()
        _wait(process, lambda: not _blind(client))
        start_up = time.monotonic() - began
        _wait(process, lambda: 'id="figures"' in client.get(PAGES["promotions"]).text)
        idle_share, peak = _load(process, 3 * options.step)
        times: dict[str, list[float]] = {name: [] for name in PAGES}
        for _ in range(options.rounds):
            for name, path in PAGES.items():
                answer = client.get(path.format(last_page=max(1, options.alarms // 20))).raise_for_status()
                times[name].append(answer.elapsed.total_seconds())
            peak = max(peak, _load(process, 1)[1])
        plants = client.get("/api/plants").json()
        blind, oldest = _blind(client), max(plant["data_age"] for plant in plants)

    print(f"{options.plants} plants of {options.sensors} sensors, a row every {options.step} s, and ", end="")
    print(
        f"{options.alarms:,} stored alarms each, on {hardware()}, at a load average of {os.getloadavg()[0]:.1f}.\n"
    )
    print(
        f"Peak memory {peak:.2f} GB (floor {FLOOR_GB}, goal {GOAL_GB}). All were watched after {start_up:.0f} s."
    )
    print(
        f"Watching takes {idle_share:.0%} of a core. At the end {len(blind)} were blind, and the oldest data was ",
        end="",
    )
    print(f"{oldest:.0f} s old.\n\n| Page | Median | Slowest of {options.rounds} |\n|---|---|---|")
    for name, seconds in times.items():
        print(f"| {name} | {statistics.median(seconds):.2f} s | {max(seconds):.2f} s |")
    return int(peak > FLOOR_GB or bool(blind) or max(map(max, times.values())) > PAGE_SECONDS)


@contextmanager
def _fleet(options: argparse.Namespace) -> Iterator[list[Path]]:
    """The plants' folders, with rows arriving in each. One plant is trained, and kept for the next run."""
    from plantwatch.project.telemetry import stay_offline

    stay_offline()
    from benchmarks.sides import fleet

    kept = RESULTS / f"console-{options.sensors}-{options.step}-{options.alarms}"
    rows, trained = fleet.readings(options.sensors, options.step), kept / "trained"
    if options.fresh or not (kept / "done").exists():
        shutil.rmtree(kept, ignore_errors=True)
        kept.mkdir(parents=True)
        fleet.train(trained, rows, options.alarms)
        (kept / "done").touch()
    with TemporaryDirectory(dir=kept) as folder:
        names = [f"plant-{number + 1:02}" for number in range(options.plants)]
        roots, stop = [fleet.copy(trained, Path(folder) / name) for name in names], threading.Event()
        feeding = threading.Thread(target=fleet.feed, args=(roots, rows, options.step, stop))
        feeding.start()
        try:
            yield roots
        finally:
            stop.set()
            feeding.join()


@contextmanager
def _served(roots: list[Path]) -> Iterator[tuple[psutil.Popen, httpx.Client]]:
    log = RESULTS / "console.log"
    command = [Path(sys.executable).with_name("plantwatch"), "serve", *roots, "--port", "0"]
    with log.open("w") as output, psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT) as process:
        try:
            _wait(process, lambda: "http://" in log.read_text())
            (url,) = re.findall(r"is at (\S+)", log.read_text())
            # The server may close an idle one as it is reused.
            limits = httpx.Limits(max_keepalive_connections=0)
            with httpx.Client(
                base_url=url, timeout=PATIENCE_SECONDS, limits=limits, trust_env=False
            ) as client:
                yield process, client
        finally:
            process.terminate()


def _blind(client: httpx.Client) -> list[str]:
    return [plant["name"] for plant in client.get("/api/plants").json() if plant["reason"]]


def _wait(process: psutil.Popen, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if process.poll() is not None or time.monotonic() > deadline:
            raise SystemExit(f"The console did not get ready. See {RESULTS / 'console.log'}.")
        time.sleep(2)


def _load(process: psutil.Popen, seconds: float) -> tuple[float, float]:
    """The share of a core that the process takes in the next `seconds`, and its peak resident memory in GB."""
    share, status = process.cpu_percent(seconds) / 100, Path(f"/proc/{process.pid}/status")
    if status.exists():  # Linux keeps the peak itself
        return share, int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e9
    return share, process.memory_info().rss / 1e9


if __name__ == "__main__":
    sys.exit(main())
