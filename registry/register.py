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
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from mlflow.models import ModelSignature
from mlflow.pyfunc import save_model
from mlflow.types import ColSpec, Schema
from mlflow.types.schema import AnyType

from plantwatch import models
from plantwatch.models.evaluation.gate_rules import Decision
from plantwatch.models.monitor import Monitor
from plantwatch.registry.connection import Registry
from plantwatch.registry.migrations import CURRENT, FORMAT
from plantwatch.registry.records import FILES_HASH, LINEAGE, MODEL, PRUNED, REPORT, REPORT_FILE, Version
from plantwatch.registry.tracking import tracked
from plantwatch.registry.versions import find, monitor_hash, set_tags

MAX_DESCRIPTION = 5000  # the length of MLflow's column
REQUIREMENTS = ("mlflow", "numpy", "pandas", "pydantic", "safetensors", "scipy", "torch", "entmax")
_FROM_ARCHIVE = '\n__path__[:] = [__path__[0] + "/modules.zip"]\n'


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
        decision = self.decision
        head = f"Passed the gate ({decision.proof})." if decision.passed else "Did not pass the gate."
        reasons = [f"- {' '.join(reason.split())}" for reason in decision.reasons]
        return "\n".join([head, "", *reasons])[:MAX_DESCRIPTION]


def register(registry: Registry, submission: Submission, known: Iterable[Version]) -> Version:
    """Return the monitor's version. A version among `known` only gets the new decision.

    Call this within `aliases.changing`.
    """
    client, fingerprint = registry.client, submission.lineage["fingerprint"]
    monitor, decision, description = submission.monitor, submission.decision, submission.description
    spans = {"spans": json.dumps(submission.spans)}  # those of the decision in its description
    version = next((version for version in known if version.tags.get("fingerprint") == fingerprint), None)
    if version:
        if PRUNED in version.tags:
            set_tags(registry, version, _log_model(registry, version.run, monitor))
            client.delete_model_version_tag(registry.name, str(version.number), PRUNED)
        # A champion keeps the reasons that it was promoted for, as long as its decision stays the same.
        is_same = decision.passed and version.fact("passed") and decision.proof == version.proof
        if not ("champion" in version.aliases and is_same):
            client.update_model_version(registry.name, str(version.number), description)
            set_tags(registry, version, spans)
        set_tags(registry, version, submission.decision_tags)
        return version

    for unfinished in client.search_runs([registry.experiment], f"tags.fingerprint = '{fingerprint}'"):
        client.delete_run(unfinished.info.run_id)  # left by a run that was killed before it made the version
    tags = {"detector": submission.detector, **submission.lineage}
    params = monitor.scorer.detector.settings.model_dump() | monitor.alarms.settings.model_dump()
    with tracked(registry, submission.detector, params, tags | {"mlflow.note.content": description}) as run:
        run.log_metrics(submission.metrics)
        tags |= _log_model(registry, run.id, monitor)
        files = registry.files_of(run.id)
        for file in filter(Path.exists, submission.files):
            files.log_artifact(str(file), LINEAGE)
    # The version and all its tags appear in one step, after its files are complete.
    source = f"{client.get_run(run.id).info.artifact_uri}/{MODEL}"
    tags |= submission.decision_tags | spans | {FORMAT: CURRENT}
    created = client.create_model_version(registry.name, source, run.id, tags, description=description)
    return find(registry, created.version)


def store_report(registry: Registry, numbers: Iterable[int], page: Callable[[], str]) -> None:
    """Store `page()` once for those of these versions that have no report yet."""
    lacking = [version for number in numbers if REPORT not in (version := find(registry, number)).tags]
    if not lacking:
        return
    aliased = [each for each in lacking if {"champion", "challenger"} & set(each.aliases)]
    keeper = max(aliased or lacking, key=lambda each: each.number)
    tag = {REPORT: str(keeper.number)}
    for version in lacking:  # the keeper is last, so that a run that was interrupted here picks it again
        if version is not keeper:
            set_tags(registry, version, tag)
    with TemporaryDirectory() as scratch:
        (file := Path(scratch) / REPORT_FILE).write_text(page(), encoding="utf-8")
        registry.files_of(keeper.run).log_artifact(str(file))
    set_tags(registry, keeper, tag)


def _log_model(registry: Registry, run: str, monitor: Monitor) -> dict[str, str]:
    """Upload a pyfunc model that includes the code to run it. Returns the tag by which a download is checked."""
    with TemporaryDirectory() as scratch:
        code, saved, model = (Path(scratch) / name for name in ("plantwatch", "monitor", "model"))
        _bundle_code(code / "models")
        monitor.save(saved)
        save_model(
            str(model),
            python_model=str(Path(__file__).with_name("served.py")),
            artifacts={"monitor": str(saved)},
            code_paths=[str(code)],
            signature=_signature(monitor),
            # Inferring these is slow, and no index has the `+cpu` build under that name.
            pip_requirements=[f"{name}=={metadata.version(name).partition('+')[0]}" for name in REQUIREMENTS],
        )
        registry.files_of(run).log_artifacts(str(model), MODEL)
        return {FILES_HASH: monitor_hash(saved)}


def _bundle_code(package: Path) -> None:
    """Copy `plantwatch.models` as its `__init__.py` and one archive, from which Python imports the other modules.

    As single files they would take five times the space, and a request each on a server.
    """
    source = Path(models.__file__).parent
    package.mkdir(parents=True)
    start = (source / "__init__.py").read_text(encoding="utf-8")
    (package / "__init__.py").write_text(start + _FROM_ARCHIVE, encoding="utf-8")
    with ZipFile(package / "modules.zip", "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(set(source.rglob("*.py")) - {source / "__init__.py"}):
            archive.write(file, file.relative_to(source))


def _signature(monitor: Monitor) -> ModelSignature:
    """The model checks the types itself. MLflow would refuse whole numbers as `double`, and datetimes as `string`."""
    time = ColSpec(AnyType(), "time", required=monitor.scorer.clock is not None)
    sensors = [ColSpec(AnyType(), name) for name in monitor.sensors]
    outputs = [ColSpec("double", "score"), ColSpec("boolean", "alarm")]
    return ModelSignature(Schema([time, *sensors]), Schema([*outputs]))
