"""Deletes the model files, reports and training runs of old versions. The gate's decisions, metrics, lineage and
history stay.

Every version that holds an alias or ever was champion is kept whole, with its report. On a server, training runs
are only marked as deleted, until its `mlflow gc`.
"""

import filecmp
import uuid
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from plantwatch.models.core.files import replacing
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.registry.aliases import changing, moves_of
from plantwatch.registry.connection import Registry
from plantwatch.registry.database import ARTIFACTS, run_mlflow
from plantwatch.registry.errors import RegistryError
from plantwatch.registry.records import LINEAGE, MODEL, PRUNED, REPORT, REPORT_FILE, Version
from plantwatch.registry.versions import newest, set_tags, versions

# The values of the tag `pruned`. Until it is DONE, a later pruning looks at the version again.
STARTED, DONE = "started", "true"
AT_ONCE = 1000  # as many ids of runs fit on a command line


def prune_old_versions(registry: Registry, keep: int | None, gate: Path) -> list[Version]:
    """Prune all but the newest `keep` versions of each detector, and those of the run that wrote the file `gate`."""
    latest = set(GateRecord.read(gate).versions.values()) if gate.exists() else set()
    return prune_versions(registry, keep or (0 if latest else 1), latest)


def prune_versions(registry: Registry, keep: int, latest: Collection[int] = ()) -> list[Version]:
    """Prune all but the newest `keep` versions of each detector, and return those that lost their model now.

    Also kept are the versions in `latest`, those that hold an alias or ever were champion, and any that
    plantwatch did not register.
    """
    if newest(registry) is None:
        return []
    with changing(registry):
        known = versions(registry)
        kept = _to_keep(known, keep, latest)
        runs, reports = {each.run for each in kept}, {each.tags.get(REPORT) for each in kept}
        weights = {each.tags.get("weights_hash") for each in kept}
        # A request that was sent twice can register one run as two versions, so runs decide.
        old = [each for each in known if each.run not in runs and each.tags.get(PRUNED) != DONE]
        before, trainings = {each.number: last for last, each in pairwise(known)}, set()
        for version in old:
            set_tags(registry, version, {PRUNED: STARTED})
            files = registry.files_of(version.run)
            unwanted = {MODEL} if str(version.number) in reports else {MODEL, REPORT_FILE}
            for name in unwanted & {file.path for file in files.list_artifacts(None)}:
                files.delete_artifacts(name)
            _share_lineage(registry, version, before.get(version.number, version))
            if (own_weights := version.tags.get("weights_hash")) and own_weights not in weights:
                trainings |= _delete_training_runs(registry, version.detector, own_weights)
        for start in range(0, len(trainings) if registry.is_local else 0, AT_ONCE):
            _erase(registry, sorted(trainings)[start : start + AT_ONCE])
        for version in old:
            if str(version.number) not in reports:
                set_tags(registry, version, {PRUNED: DONE})
    return [version for version in old if PRUNED not in version.tags]


def _to_keep(known: Sequence[Version], keep: int, latest: Collection[int]) -> list[Version]:
    newer: Counter[str] = Counter()
    kept = []
    # A champion that someone chose with MLflow itself is named only by the move that replaced it.
    moves = [step for each in known for step in moves_of(each) if step.alias in ("champion", "previous")]
    champions = {number for step in moves for number in (step.version, step.before)}
    for version in reversed(known):
        was_champion = version.number in champions
        is_foreign = "fingerprint" not in version.tags
        is_recent = newer[version.detector] < keep or version.number in latest
        if (is_recent and PRUNED not in version.tags) or version.aliases or was_champion or is_foreign:
            kept.append(version)
        newer[version.detector] += 1
    return kept


def _share_lineage(registry: Registry, version: Version, earlier: Version) -> None:
    """Most lineage files are the same from one version to the next. In the project's mlruns they become hard links."""
    runs = registry.root / ARTIFACTS / registry.name
    own, other = (runs / each.run / "artifacts" / LINEAGE for each in (version, earlier))
    for file in list(own.glob("*")):
        with suppress(OSError):  # the other lacks the file, or the disk allows no further link
            if filecmp.cmp(file, other / file.name, shallow=False):
                with replacing(file) as draft:
                    draft.hardlink_to(other / file.name)


def _delete_training_runs(registry: Registry, detector: str, weights: str) -> set[str]:
    """Mark them as deleted, and return their ids. Their curves stay in the version's lineage."""
    from mlflow.entities import ViewType  # slow to import

    condition = f"tags.weights_hash = '{weights}' AND attributes.run_name = 'train {detector}'"
    runs = [run.info for run in registry.client.search_runs([registry.experiment], condition, ViewType.ALL)]
    for run in runs:
        if run.lifecycle_stage == "active":
            registry.client.delete_run(run.run_id)
    return {run.run_id for run in runs}


def _erase(registry: Registry, runs: Collection[str]) -> None:
    """`mlflow gc` also erases every deleted experiment, unless it is given one. So it gets an empty one."""
    client, places = registry.client, ["--backend-store-uri", registry.uri, "--tracking-uri", registry.uri]
    client.delete_experiment(empty := client.create_experiment(f"pruning {uuid.uuid4()}"))
    if cause := run_mlflow("gc", *places, "--experiment-ids", empty, "--run-ids", ",".join(runs)):
        raise RegistryError(f"`mlflow gc` cannot free the old training runs in {registry.place}. {cause}")
