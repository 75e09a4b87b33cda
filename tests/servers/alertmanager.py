"""Prometheus's Alertmanager."""

import json
import shutil
import subprocess
from contextlib import contextmanager

import httpx

from tests.projects import answers, eventually, free_port


class Alertmanager:
    """Tells the webhook `receiver` of each alert and of its end. An alert that is not posted again lasts 3 s."""

    def __init__(self, folder, receiver):
        self.folder, self.address = folder, f"127.0.0.1:{free_port()}"
        self.url = f"alertmanager://{self.address}"
        settings = {
            "global": {"resolve_timeout": "3s"},
            "route": {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "200ms"},
            "receivers": [{"name": "hook", "webhook_configs": [{"url": receiver}]}],
        }
        (folder / "alertmanager.yml").write_text(json.dumps(settings))

    def start(self):
        program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
        assert program, "Alertmanager is not installed. On Debian: apt-get install prometheus-alertmanager"
        flags = ["--config.file=alertmanager.yml", "--storage.path=data", "--cluster.listen-address="]
        self._process = subprocess.Popen(
            [program, *flags, f"--web.listen-address={self.address}", "--log.level=warn"], cwd=self.folder
        )
        eventually(lambda: answers(f"http://{self.address}/-/ready"), during=self._process)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def firing(self):
        return httpx.get(f"http://{self.address}/api/v2/alerts", trust_env=False, timeout=60).json()


@contextmanager
def alertmanager(folder, receiver):
    server = Alertmanager(folder, receiver)
    server.start()
    try:
        yield server
    finally:
        server.kill()
