"""Rows, exports, verdicts, kills, a full disk, backups and DVC's commands come in a seeded order. Nothing is lost.

The plant lies on a small disk in memory, which only the scenario's own processes see.
"""

import csv
import json
import os
import random
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from tests.projects import BIN, background, command, eventually, plant_days, plantwatch, set_params
from tests.servers.mosquitto import mosquitto
from tests.servers.webhook import webhook
from tests.serving.collecting.stored import assert_kept_once, collected
from tests.watching import assert_same_alarms, last_scored, messages, watched

ROWS = plant_days(20, 14)[0]
# Each list keeps its order, since a command needs the ones before it.
DVC_COMMANDS = [
    ["exp run --name trial --set-param alarm.fpr=0.005", "metrics diff", "plots diff", "exp apply trial"],
    ["push", "gc --workspace --force", "pull --force"],
    ["status", "checkout --force", "repro configure"],
]
IN_PRIVATE = ["unshare", "--map-root-user", "--mount"]


class Turmoil:
    def __init__(self, root, broker, seed):
        self.root, self.broker, self.random = root, broker, random.Random(seed)
        self.outside = root.parents[1]
        self.sent, self.exports, self.verdicts, self.backups = 0, {}, {}, []
        self.printed, self.running, self.starts = self.outside / "printed", None, 0
        self.sending = threading.Lock()

    def steps(self):
        own = [self.kill, self.kill, self.stop, self.fill_disk, self.fill_disk, self.kill_dvc]
        chains = [[step] for step in [*own, *[self.give_verdict] * 4, *[self.back_up] * 2]]
        chains += [[lambda words=words: self.dvc(words) for words in chain] for chain in DVC_COMMANDS]
        while chains := [chain for chain in chains if chain]:
            yield self.random.choice(chains).pop(0)

    def run(self):
        self.start()
        self.send(250)
        self.dvc("repro")
        for step in self.steps():
            with ThreadPoolExecutor(1) as thread:
                arriving = thread.submit(self.arrive, self.random.randrange(30, 70), self.random.random())
                step()
                arriving.result()
        self.arrive(len(ROWS), 0)
        eventually(lambda: last_scored(self.root) == [ROWS.index[-1]], during=self.running)
        self.dvc("repro")

    def arrive(self, count, pause):
        """New rows reach the broker, and exports of old ones data/raw."""
        history = plant_days(0, 20)[0]
        for _ in range(3):
            self.send(count // 3 + 1)
            name, text = f"again-{time.monotonic_ns()}.csv", history[self.sent : self.sent + 20].to_csv()
            draft = self.root / "data" / "raw" / f".{name}"
            with suppress(OSError):  # the disk may be full
                draft.write_text(text)
                draft.rename(draft.with_name(name))
                self.exports[name] = text
            time.sleep(pause)

    def send(self, count):
        with self.sending:
            if len(rows := ROWS[self.sent : self.sent + count]):
                self.broker.publish("plant", *messages(rows))
            self.sent += len(rows)

    def start(self):
        with self.printed.open("a") as out, (self.outside / "said").open("a") as err:
            self.running = subprocess.Popen(
                [BIN / "plantwatch", "watch", "mill"], cwd=self.root, stdout=out, stderr=err
            )
        eventually(lambda: self.said().count("Watching") > self.starts, during=self.running)
        self.starts += 1

    def said(self):
        return (self.outside / "said").read_text()

    def kill(self):
        time.sleep(self.random.random())
        self.running.kill()
        self.running.wait()
        self.start()

    def stop(self):
        self.running.terminate()
        assert self.running.wait() == 0
        self.start()

    def fill_disk(self):
        """`watch` ends while the disk is full, so what it held in memory is gone."""
        filler, told = self.root.parent / "filler", self.said().count("cannot be stored")
        subprocess.run(f"cat /dev/zero > {filler}", shell=True, check=False, stderr=subprocess.DEVNULL)
        self.give_verdict(may_fail=True)
        self.send(100)  # more than the file's last page has room for
        eventually(lambda: self.said().count("cannot be stored") > told)
        self.random.choice([self.running.kill, self.running.terminate])()
        assert self.running.wait() != 0
        filler.unlink()
        self.start()

    def kill_dvc(self):
        with background(self.root, "dvc", "repro", "--force", "ingest") as (process, log):
            eventually(lambda: "Running stage" in log.read_text(), during=process)
            time.sleep(4 * self.random.random())
        self.dvc("repro ingest")

    def dvc(self, words):
        print("dvc", words, flush=True)
        command(self.root, "dvc", *words.split())

    def give_verdict(self, may_fail=False):
        ended = [each["id"] for each in self.events() if each["event"] == "close"]
        listed = command(self.root, "plantwatch", "alarms", "--json") if not may_fail else " ".join(ended)
        if ids := [id for id in ended if id in listed and id not in self.verdicts]:
            id, verdict = self.random.choice(ids), self.random.choice(["fault", "false"])
            done = subprocess.run(
                [BIN / "plantwatch", "verdict", id, verdict], cwd=self.root, check=not may_fail
            )
            self.verdicts[id] = verdict if done.returncode == 0 else None

    def back_up(self):
        self.backups.append((file := self.outside / f"backup-{len(self.backups)}.zip", dict(self.verdicts)))
        command(self.root, "plantwatch", "backup", file)

    def events(self):
        """What `watch` has printed, without what it repeated after a kill."""
        events = map(json.loads, self.printed.read_text().splitlines())
        return list({(event["event"], event["id"]): event for event in events}.values())


def assert_verdicts_stand(root, verdicts):
    """One that failed, on a full disk, may stand or not."""
    shown = {each["id"]: each["verdict"] for each in json.loads(plantwatch(root, "alarms", "--json")[0])}
    file = root / "data" / "raw" / "verdicts.csv"
    text = file.read_text() if file.exists() else ""
    lines = [(line["alarm"], line["verdict"]) for line in csv.DictReader(text.splitlines())]
    incidents = (root / "data" / "raw" / "incidents.csv").read_text()
    for id, verdict in verdicts.items():
        if verdict:
            assert (shown[id], lines.count((id, verdict))) == (verdict, 1)
            assert incidents.count(id) == (verdict == "fault")


def logged_events(root):
    alarms = json.loads(plantwatch(root, "alarms", "--json")[0])[::-1]
    return [
        alarm | {"event": kind} for alarm in alarms for kind in ("open", "close")[: 1 + bool(alarm["end"])]
    ]


def scenario(outside, seed):
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=300m", "tmpfs", outside / "disk"], check=True)
    root = shutil.copytree(outside / "plant", outside / "disk" / "plant", symlinks=True)
    with mosquitto("max_queued_messages 0") as broker, webhook() as hook:
        (root / "connections.yaml").write_text(
            f"sources: {{mill: '{broker.url('plant')}'}}\nnotify: ['{hook.url}']"
        )
        command(root, "dvc", "remote", "add", "--default", "shelf", outside / "remote")
        command(root, "/usr/bin/env", "git", "add", "--all")
        command(
            root,
            "/usr/bin/env",
            "git",
            "-c",
            "user.name=a",
            "-c",
            "user.email=a@localhost",
            "commit",
            "-m",
            "Connect",
        )
        turmoil = Turmoil(root, broker, seed)
        try:
            turmoil.run()
            events = turmoil.events()
            eventually(
                lambda: (
                    {(e["event"], e["id"]) for e in events} <= {(e["event"], e["id"]) for e in hook.events}
                )
            )
        finally:
            turmoil.running.kill()
            print(turmoil.said())

        assert_kept_once(root, ROWS)
        assert {
            name: (root / "data" / "raw" / name).read_text() for name in turmoil.exports
        } == turmoil.exports
        assert sum(map(bool, turmoil.verdicts.values())) >= 3
        assert_verdicts_stand(root, turmoil.verdicts)
        ROWS.to_csv(outside / "rows.csv")
        for told in events, logged_events(root):
            assert_same_alarms(root, told, outside / "rows.csv")

        for file, verdicts in turmoil.backups:
            plantwatch(outside, "restore", file, copy := outside / file.stem)
            assert_verdicts_stand(copy, verdicts)
            held = len(collected(copy))
            watched(copy, "mill")
            broker.publish("plant", *messages(ROWS[held:]))
            watched(copy, "mill")
            assert_kept_once(copy, ROWS)
            assert_same_alarms(copy, logged_events(copy), outside / "rows.csv")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0])
def test_nothing_that_was_acknowledged_is_lost_or_doubled(trained, tmp_path, seed):
    if not shutil.which("unshare") or subprocess.run([*IN_PRIVATE, "true"], check=False).returncode:
        pytest.skip("This system does not let a user mount a disk in memory.")
    (tmp_path / "disk").mkdir()
    set_params(trained, gate={"approval": "manual"})  # so that one champion scores all rows
    subprocess.run(
        [*IN_PRIVATE, sys.executable, "-m", __name__, tmp_path, str(seed)],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"LOGNAME": "root", "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        check=True,
        timeout=1500,
    )


if __name__ == "__main__":
    scenario(Path(sys.argv[1]), int(sys.argv[2]))
