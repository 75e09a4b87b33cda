"""Register every monitor, apply the gate and move the aliases.

If a request fails, or the champion's files cannot be read, the run fails, and a scheduled one is retried. The
champion is then the old one or the rightly promoted one, and the next run finishes any move of aliases.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial

from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.errors import counted, warn
from plantwatch.models.evaluation.gate import Outcome
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.promotion.decision import Champion, EvaluatedRun, why_approval_is_needed
from plantwatch.project.promotion.lineage import lineage_files
from plantwatch.project.promotion.revision import promote_revision, revise, with_revision
from plantwatch.project.promotion.summary import Promotion
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry import aliases
from plantwatch.registry.approvals import REJECTED
from plantwatch.registry.connection import Registry
from plantwatch.registry.identity import check_owner
from plantwatch.registry.local_copies import refresh_copy
from plantwatch.registry.records import Version
from plantwatch.registry.register import Submission, register
from plantwatch.registry.versions import holder, holders, load_monitor, with_fingerprint
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.stage import stage


@stage
def promote(project: Project, settings: ProjectSettings) -> str:
    run = EvaluatedRun.read(project, settings)
    registry = Registry(project.home, settings.registry.name)
    if is_experiment():
        check_owner(registry)
    with registry.locked() if is_experiment() else aliases.changing(registry):
        old, known = holder(registry, "champion"), _known_versions(registry, run)
        device = choose_device(settings.device)
        champion = _champion(registry, old, known.values(), device) if old else None
        revision, revised = revise(project, champion), ""
        outcome = run.decide(revision.champion if revision else champion)
        winner = known.get(outcome.winner or "")
        if rejected := winner if winner and REJECTED in winner.tags else None:
            outcome = replace(outcome, winner=None)
        versions, approval_reason = {}, None
        if not is_experiment():
            approval_reason = why_approval_is_needed(
                settings.gate, outcome, champion, aliases.is_held(registry)
            )
            if old and revision and (approval_reason or not outcome.winner):
                revised = promote_revision(run, registry, old, revision, has_challenger=bool(outcome.winner))
                old, known = holder(registry, "champion"), _known_versions(registry, run)
            versions = _register_run(registry, run, outcome, known.values())
            _move_aliases(registry, outcome, versions, approval_reason)
            refresh_copy(registry)
        held = holders(registry)

    promotion = Promotion(outcome, versions, known.values(), approval_reason, old, held, rejected)
    gate = with_revision(promotion.record(settings, run.results.failures), revised, run, revision)
    gate.write(project.reports / "gate.json")
    for warning in filter(None, [outcome.waiver, *gate.warnings]):
        warn(warning)
    passed = [f"{name} ({decision.proof})" for name, decision in gate.verdicts.items() if decision.passed]
    new = counted(len(gate.new_versions), "new version")
    return f"Registered {new}. Passed the gate: {', '.join(passed) or 'none'}."


def _known_versions(registry: Registry, run: EvaluatedRun) -> dict[str, Version]:
    """The versions of those of the run's monitors that are registered already."""
    found = {name: with_fingerprint(registry, own["fingerprint"]) for name, own in run.tags.items()}
    return {name: version for name, version in found.items() if version}


def _register_run(
    registry: Registry, run: EvaluatedRun, outcome: Outcome, known: Collection[Version]
) -> dict[str, Version]:
    """The version of each of the run's monitors. One that is already registered gets the new decision."""
    versions: dict[str, Version] = {}
    spans = {span: extent.as_json() for span, extent in run.metrics.spans.items()}
    with progress_bar("Registering") as progress:
        for name, monitor in run.monitors.items():
            metrics = {f"test_{key}": value for key, value in run.metrics.main_metrics(name).items()}
            metrics["validation_f1"] = outcome.validation_f1[name]
            metrics["validation_score"] = outcome.validation_score[name]
            decision, lineage = outcome.decisions[name], run.tags[name]
            files = lineage_files(run.project, name)
            submission = Submission(name, monitor, decision, outcome.evidence, metrics, spans, lineage, files)
            versions[name] = register(registry, submission, [*known, *versions.values()])
            progress(len(versions), len(run.monitors), {})
    return versions


def _champion(registry: Registry, version: Version, known: Collection[Version], device: str) -> Champion:
    """Describe the champion, which will be loaded on `device`. `known` are the versions of this run's monitors."""
    moved = (datetime.fromisoformat(move.time) for move in aliases.moves_of(version))
    chosen = max(moved, default=version.created)
    rivals = frozenset(other.tags.get("fingerprint", "") for other in known if other.created <= chosen)
    load = partial(load_monitor, registry, version, device)
    return Champion(version.detector, version.tags, load, rivals, aliases.chosen_on(version))


def _move_aliases(
    registry: Registry, outcome: Outcome, versions: Mapping[str, Version], approval_reason: str | None
) -> None:
    """Move `baseline`, and make the winner `champion`, or `challenger` if there is an `approval_reason`."""
    why = "The better baseline: by the cap first, then on validation."
    aliases.move(registry, {"baseline": versions[outcome.baseline]}, aliases.GATE, why)
    if outcome.winner is None:
        return
    winner = versions[outcome.winner]
    why = f"It passed the gate ({outcome.proof}), and was the first choice on validation."
    if outcome.waiver:
        why = f"{why} {outcome.waiver}"
    if approval_reason:
        why = f"{why} It needs approval because {approval_reason}."
        aliases.move(registry, {"challenger": winner}, aliases.GATE, why, outcome.evidence, outcome.proof)
    else:
        aliases.set_champion(registry, winner, aliases.GATE, why, outcome.evidence, outcome.proof)
