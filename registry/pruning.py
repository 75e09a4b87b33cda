"""Deletes the model files and reports of old versions."""

from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from plantwatch.registry.aliases import finish_moves, moves_of
from plantwatch.registry.store import Store
from plantwatch.registry.versions import MODEL, Version, set_tags, versions


def prune_versions(store: Store, latest: set[int] | None) -> list[Version]:
    """Delete the large files of old versions, and return those versions. Metrics, verdict and lineage stay.

    The `latest` versions (by default each detector's newest) and all that ever held an alias are left whole.
    """
    pruned = []
    with store.locked():
        finish_moves(store)
        known = versions(store)
        latest = latest or set({version.detector: version.number for version in known}.values())
        for version in known:
            if version.aliases or moves_of(version) or version.number in latest:
                continue
            files = get_artifact_repository(store.client.get_run(version.run).info.artifact_uri, store.uri)
            if large := {MODEL, "report.html"} & {artifact.path for artifact in files.list_artifacts(None)}:
                set_tags(store, version, {"pruned": "true"})
                for path in large:
                    files.delete_artifacts(path)
                pruned.append(version)
    return pruned
