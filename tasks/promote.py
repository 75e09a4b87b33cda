"""Register every monitor, apply the gate and move the aliases."""

from dataclasses import replace

from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.errors import counted, warn
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.promotion.decision import EvaluatedRun, why_approval_is_needed
from plantwatch.project.promotion.registration import (
    known_versions,
    move_aliases,
    register_run,
    registered_champion,
    rejected_winner,
)
from plantwatch.project.promotion.revision import promote_revision, revise, with_revision
from plantwatch.project.promotion.summary import Promotion
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.aliases import changing, is_held
from plantwatch.registry.connection import Registry
from plantwatch.registry.identity import check_owner
from plantwatch.registry.local_copies import refresh_copy
from plantwatch.registry.versions import holder, holders
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.stage import stage


@stage
def promote(project: Project, settings: ProjectSettings) -> str:
    run = EvaluatedRun.read(project, settings)
    registry = Registry(project.home, settings.registry.name)
    if is_experiment():
        check_owner(registry)
    with registry.locked() if is_experiment() else changing(registry):
        old, known = holder(registry, "champion"), known_versions(registry, run.tags)
        device = choose_device(settings.device)
        champion = registered_champion(registry, old, known.values(), device) if old else None
        revision, revised = revise(project, champion), ""
        outcome = run.decide(revision.champion if revision else champion)
        if rejected := rejected_winner(outcome, known):
            outcome = replace(outcome, winner=None)
        versions, approval_reason = {}, None
        if not is_experiment():
            approval_reason = why_approval_is_needed(settings.gate, outcome, champion, is_held(registry))
            if old and revision and (approval_reason or not outcome.winner):
                revised = promote_revision(
                    project, registry, old, revision, settings.gate, bool(outcome.winner)
                )
                old, known = holder(registry, "champion"), known_versions(registry, run.tags)
            with progress_bar("Registering") as progress:
                versions = register_run(registry, run, outcome, known.values(), progress)
            move_aliases(registry, outcome, versions, approval_reason)
            refresh_copy(registry)
        promotion = Promotion(
            outcome, versions, known.values(), approval_reason, old, holders(registry), rejected
        )

    gate = promotion.record(settings.detectors, run.results.failures, settings.gate.proof)
    gate = with_revision(gate, revised, run, revision)
    gate.write(project.reports / "gate.json")
    for warning in filter(None, [outcome.waiver, *gate.warnings]):
        warn(warning)
    passed = [f"{name} ({decision.proof})" for name, decision in gate.verdicts.items() if decision.passed]
    new = counted(len(gate.new_versions), "new version")
    return f"Registered {new}. Passed the gate: {', '.join(passed) or 'none'}."
