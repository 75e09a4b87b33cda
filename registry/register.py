"""Registers a monitor with its metrics, its lineage and the gate's decision. The same monitor is never registered
twice.

In MLflow, a version's description is the gate's decision on it. Its tags hold its `format`, its `proof`, its spans and
the hashes of its data, parameters and code. Its run holds its metrics and a folder `lineage`. The tag `report` names
the one version of the pipeline run that has the report. The run `train NAME` with the same `weights_hash` has the
training curves.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from plantwatch.models.evaluation.gate_rules import Decision
from plantwatch.models.monitor import Monitor
from plantwatch.registry.connection import Registry
from plantwatch.registry.migrations import CURRENT, FORMAT
from plantwatch.registry.packaging import package
from plantwatch.registry.records import Version
from plantwatch.registry.tracking import tracked
from plantwatch.registry.versions import (
    FILES_HASH,
    LINEAGE,
    MODEL,
    PRUNED,
    REPORT,
    REPORT_FILE,
    find,
    monitor_hash,
    set_tags,
)

MAX_DESCRIPTION = 5000  # the length of MLflow's column


@dataclass(frozen=True)
class Submission:
    """A monitor and everything that is stored with it in the registry."""

    detector: str
    monitor: Monitor
    decision: Decision
    evidence: str
    metrics: Mapping[str, float]
    """By their names in MLflow."""
    spans: Mapping[str, Any]
    lineage: Mapping[str, str]
    """The tags that never change, such as `fingerprint` and the hashes of its data, parameters and code."""
    files: list[Path]
    """Kept with the version, in the folder `lineage`."""

    @property
    def decision_tags(self) -> dict[str, str]:
        """The tags that change when the same monitor goes through the gate again."""
        tags = {name: f"{self.metrics[f'test_{name}']:.4f}" for name in ("f1", "fpr")}
        return tags | {
            "passed": json.dumps(self.decision.passed),
            "evidence": self.evidence,
            "proof": self.decision.proof or "none",
        }

    @property
    def description(self) -> str:
        head = (
            f"Passed the gate ({self.decision.proof})." if self.decision.passed else "Did not pass the gate."
        )
        reasons = [f"- {' '.join(reason.split())}" for reason in self.decision.reasons]
        return "\n".join([head, "", *reasons])[:MAX_DESCRIPTION]


def register(registry: Registry, submission: Submission, known: Iterable[Version]) -> Version:
    """Return the monitor's version. A version among `known` only gets the new decision.

    Call this within `aliases.changing`.
    """
    client, fingerprint = registry.client, submission.lineage["fingerprint"]
    spans = {"spans": json.dumps(submission.spans)}  # those of the decision in its description
    version = next((version for version in known if version.tags.get("fingerprint") == fingerprint), None)
    if version:
        if PRUNED in version.tags:
            set_tags(registry, version, _log_model(registry, version.run, submission.monitor))
            client.delete_model_version_tag(registry.name, str(version.number), PRUNED)
        # A champion keeps the reasons that it was promoted for, as long as its decision stays the same.
        is_same = (
            submission.decision.passed
            and version.fact("passed")
            and submission.decision.proof == version.proof
        )
        if not ("champion" in version.aliases and is_same):
            client.update_model_version(registry.name, str(version.number), submission.description)
            set_tags(registry, version, spans)
        set_tags(registry, version, submission.decision_tags)
        return version

    for unfinished in client.search_runs([registry.experiment], f"tags.fingerprint = '{fingerprint}'"):
        client.delete_run(unfinished.info.run_id)  # left by a run that was killed before it made the version
    tags = {"detector": submission.detector, **submission.lineage}
    params = (
        submission.monitor.scorer.detector.settings.model_dump()
        | submission.monitor.alarms.settings.model_dump()
    )
    with tracked(
        registry, submission.detector, params, tags | {"mlflow.note.content": submission.description}
    ) as run:
        run.log_metrics(submission.metrics)
        tags |= _log_model(registry, run.id, submission.monitor)
        files = registry.files_of(run.id)
        for file in filter(Path.exists, submission.files):
            files.log_artifact(str(file), LINEAGE)
    # The version and all its tags appear in one step, after its files are complete.
    created = client.create_model_version(
        registry.name,
        f"{client.get_run(run.id).info.artifact_uri}/{MODEL}",
        run.id,
        tags | submission.decision_tags | spans | {FORMAT: CURRENT},
        description=submission.description,
    )
    return find(registry, created.version)


def store_report(registry: Registry, numbers: Iterable[int], page: Callable[[], str]) -> None:
    """Store `page()` once for those of these versions that have no report yet."""
    lacking = [version for number in numbers if REPORT not in (version := find(registry, number)).tags]
    if not lacking:
        return
    keeper = max(
        lacking, key=lambda each: (bool({"champion", "challenger"} & set(each.aliases)), each.number)
    )
    tag = {REPORT: str(keeper.number)}
    for version in lacking:  # the keeper is last, so that a run that was interrupted here picks it again
        if version is not keeper:
            set_tags(registry, version, tag)
    with TemporaryDirectory() as scratch:
        (file := Path(scratch) / REPORT_FILE).write_text(page(), encoding="utf-8")
        registry.files_of(keeper.run).log_artifact(str(file))
    set_tags(registry, keeper, tag)


def _log_model(registry: Registry, run: str, monitor: Monitor) -> dict[str, str]:
    """Upload the model, and return the tag by which a download of it is checked."""
    with TemporaryDirectory() as scratch:
        model = package(monitor, Path(scratch))
        registry.files_of(run).log_artifacts(str(model), MODEL)
        return {FILES_HASH: monitor_hash(model / "artifacts" / "monitor")}
