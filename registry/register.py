"""Registers a monitor with its metrics, verdict and lineage. The same monitor is never registered twice."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from plantwatch.models.evaluation.gate_rules import Verdict
from plantwatch.models.monitor import Monitor
from plantwatch.registry.packaging import package
from plantwatch.registry.store import Store
from plantwatch.registry.tracking import tracked
from plantwatch.registry.versions import MODEL, Version, find, registered_model, set_tags


@dataclass(frozen=True)
class Submission:
    """A monitor and everything that is stored with it in the registry."""

    detector: str
    monitor: Monitor
    verdict: Verdict
    evidence: str
    metrics: Mapping[str, float]
    """By their names in MLflow."""
    spans: Mapping[str, Any]
    lineage: Mapping[str, str]
    """The tags that never change, such as `fingerprint` and the hashes of its data, parameters and code."""
    files: list[Path]
    """Kept with the version, in the folder `lineage`."""

    @property
    def verdict_tags(self) -> dict[str, str]:
        """The tags that change when the same monitor goes through the gate again."""
        tags = {name: f"{self.metrics[f'test_{name}']:.4f}" for name in ("f1", "fpr")}
        return tags | {
            "passed": json.dumps(self.verdict.passed),
            "evidence": self.evidence,
            "proof": self.verdict.proof or "none",
        }

    @property
    def description(self) -> str:
        head = f"Passed the gate ({self.verdict.proof})." if self.verdict.passed else "Did not pass the gate."
        return "\n".join([head, "", *(f"- {' '.join(reason.split())}" for reason in self.verdict.reasons)])


def register(store: Store, submission: Submission, known: list[Version]) -> tuple[Version, bool]:
    """Return the monitor's version, and whether it is new. A version among `known` only gets the new verdict."""
    client, fingerprint = store.client, submission.lineage["fingerprint"]
    spans = {"spans": json.dumps(submission.spans)}  # those of the verdict in its description
    version = next((version for version in known if version.tags.get("fingerprint") == fingerprint), None)
    if version:
        if "pruned" in version.tags:
            _log_files(store, version.run, submission)
            client.delete_model_version_tag(store.name, str(version.number), "pruned")
        # A champion keeps the reasons that it was promoted for, as long as its verdict stays the same.
        is_same = (
            submission.verdict.passed and version.fact("passed") and submission.verdict.proof == version.proof
        )
        if not ("champion" in version.aliases and is_same):
            client.update_model_version(store.name, str(version.number), submission.description)
            set_tags(store, version, spans)
        set_tags(store, version, submission.verdict_tags)
        return version, False

    if registered_model(store) is None:
        client.create_registered_model(
            store.name, description="The monitors of one plant, kept by plantwatch."
        )
    for unfinished in client.search_runs([store.experiment], f"tags.fingerprint = '{fingerprint}'"):
        client.delete_run(unfinished.info.run_id)  # left by a run that was killed before it made the version
    tags = {"detector": submission.detector, **submission.lineage}
    params = (
        submission.monitor.scorer.detector.settings.model_dump()
        | submission.monitor.alarms.settings.model_dump()
    )
    with tracked(
        store, submission.detector, params, tags | {"mlflow.note.content": submission.description}
    ) as run:
        run.log_metrics(submission.metrics)
        _log_files(store, run.id, submission)
    # The version and all its tags appear in one step, after its files are complete.
    created = client.create_model_version(
        store.name,
        f"{client.get_run(run.id).info.artifact_uri}/{MODEL}",
        run.id,
        tags | submission.verdict_tags | spans,
        description=submission.description,
    )
    return find(store, str(created.version)), True


def _log_files(store: Store, run: str, submission: Submission) -> None:
    with TemporaryDirectory() as scratch:
        store.client.log_artifacts(run, str(package(submission.monitor, Path(scratch))), MODEL)
    for file in filter(Path.exists, submission.files):
        store.client.log_artifact(run, str(file), "lineage")


def attach(store: Store, version: Version, file: Path) -> None:
    """Store `file` with a version, unless it already has a file of that name."""
    if file.name not in {artifact.path for artifact in store.client.list_artifacts(version.run)}:
        store.client.log_artifact(version.run, str(file))
