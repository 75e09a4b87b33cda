"""Deletes the model files, reports and training runs of old versions. The gate's decisions, lineage and history
stay.

Every version that holds an alias or ever was champion is kept whole, with its report. On a server, training runs
are only marked as deleted, until its `mlflow gc`.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from plantwatch.registry.aliases import changing, moves_of
from plantwatch.registry.connection import Registry
from plantwatch.registry.database import DATABASE, erase_runs
from plantwatch.registry.errors import as_registry_error
from plantwatch.registry.records import Version
from plantwatch.registry.reports import REPORT, REPORT_FILE
from plantwatch.registry.versions import MODEL, PRUNED, newest, set_tags, versions

# The values of the tag `pruned`. Until it is DONE, a later pruning looks at the version again.
STARTED, DONE = "started", "true"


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
        for version in old:
            set_tags(registry, version, {PRUNED: STARTED})
            is_report_needed = str(version.number) in reports
            _delete_files(registry, version, {MODEL} if is_report_needed else {MODEL, REPORT_FILE})
            if (own_weights := version.tags.get("weights_hash")) and own_weights not in weights:
                _delete_training_runs(registry, version.detector, own_weights)
            if not is_report_needed:
                set_tags(registry, version, {PRUNED: DONE})
    return [version for version in old if PRUNED not in version.tags]


def _to_keep(known: Sequence[Version], keep: int, latest: Collection[int]) -> list[Version]:
    newer: Counter[str] = Counter()
    kept = []
    for version in reversed(known):
        was_champion = any(step.alias in ("champion", "previous") for step in moves_of(version))
        is_foreign = "fingerprint" not in version.tags
        is_recent = newer[version.detector] < keep or version.number in latest
        if (is_recent and PRUNED not in version.tags) or version.aliases or was_champion or is_foreign:
            kept.append(version)
        newer[version.detector] += 1
    return kept


def _delete_files(registry: Registry, version: Version, names: set[str]) -> None:
    files = registry.files_of(version.run)
    for name in names & {file.path for file in files.list_artifacts(None)}:
        files.delete_artifacts(name)


def _delete_training_runs(registry: Registry, detector: str, weights: str) -> None:
    """Their curves stay in the version's lineage. A server only marks them as deleted, until its `mlflow gc`."""
    condition = f"tags.weights_hash = '{weights}' AND attributes.run_name = 'train {detector}'"
    runs = [run.info.run_id for run in registry.client.search_runs([registry.experiment], condition)]
    if registry.is_local:
        with as_registry_error(f"{DATABASE} cannot be pruned"):
            erase_runs(registry.root, runs)
    else:
        for run in runs:
            registry.client.delete_run(run)
