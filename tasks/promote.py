"""Register every monitor, apply the gate and move the aliases."""

from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.errors import counted, warn
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.promotion.approval import why_approval_is_needed
from plantwatch.project.promotion.decision import EvaluatedRun
from plantwatch.project.promotion.registration import (
    Registration,
    move_aliases,
    register_run,
    registered_champion,
)
from plantwatch.project.promotion.summary import Promotion
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.aliases import finish_moves, is_held
from plantwatch.registry.store import Store
from plantwatch.registry.versions import holders
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.stage import stage


@stage
def promote(project: Project, settings: ProjectSettings) -> str:
    run = EvaluatedRun.read(project, settings)
    store = Store(project.home, settings.registry.name)
    with store.locked():
        if not is_experiment():
            finish_moves(store)
        holder = holders(store).get("champion")
        champion = registered_champion(store, holder, choose_device(settings.device)) if holder else None
        outcome = run.decide(champion)
        registration, approval_reason = Registration(), None
        if not is_experiment():
            with progress_bar("Registering") as progress:
                registration = register_run(
                    project, store, outcome, run.metrics, run.monitors, run.tags, progress
                )
            approval_reason = why_approval_is_needed(settings.gate, outcome, champion, is_held(store))
            move_aliases(store, outcome, registration.versions, approval_reason)
        promotion = Promotion(outcome, registration, approval_reason, holder, holders(store))

    gate = promotion.record(settings.detectors, run.results.failures, settings.gate.proof)
    gate.write(project.reports / "gate.json")
    for warning in gate.warnings:
        warn(warning)
    passed = [f"{name} ({verdict.proof})" for name, verdict in gate.verdicts.items() if verdict.passed]
    new = counted(len(gate.new_versions), "new version")
    return f"Registered {new}. Passed the gate: {', '.join(passed) or 'none'}."
