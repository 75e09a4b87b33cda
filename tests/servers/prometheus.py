"""A Prometheus server."""

import json
import subprocess
from contextlib import contextmanager

import httpx

from tests.projects import answers, eventually, free_port


@contextmanager
def prometheus(folder, target, token, rules):
    """Scrapes `target` each second as the job `plantwatch`. Yields a function that answers a query."""
    job = {
        "job_name": "plantwatch",
        "authorization": {"credentials": token},
        "static_configs": [{"targets": [target]}],
    }
    often = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    (folder / "rules.yml").write_text(rules)
    (folder / "prometheus.yml").write_text(
        json.dumps({"global": often, "rule_files": ["rules.yml"], "scrape_configs": [job]})
    )
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        answer = httpx.get(
            f"http://{address}/api/v1/query", params={"query": expression}, trust_env=False, timeout=60
        )
        return answer.raise_for_status().json()["data"]["result"]

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"]
    with subprocess.Popen(["prometheus", *flags, "--log.level=warn"], cwd=folder) as process:
        try:
            eventually(lambda: answers(f"http://{address}/-/ready"), during=process)
            yield query
        finally:
            process.kill()
