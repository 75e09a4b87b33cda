"""Applies `registry.keep` to a project's versions."""

from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.project.paths import Project
from plantwatch.registry.connection import Registry
from plantwatch.registry.pruning import prune_versions
from plantwatch.registry.records import Version


def prune_old_versions(project: Project, registry: Registry, keep: int | None) -> list[Version]:
    """Prune all but the latest run's versions, and the newest `keep` of each detector."""
    gate = project.reports / "gate.json"
    latest = set(GateRecord.read(gate).versions.values()) if gate.exists() else set()
    return prune_versions(registry, keep or (0 if latest else 1), latest)
