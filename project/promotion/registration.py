"""The registry's side of a promotion: finds the champion, registers a run's monitors and moves the aliases.

If a request fails, or the champion's files cannot be read, the run fails, and a scheduled one is retried. The
champion is then the old one or the rightly promoted one, and the next run finishes any move of aliases.
"""

from collections.abc import Collection, Mapping
from datetime import datetime
from functools import partial

from plantwatch.models.evaluation.gate import Outcome
from plantwatch.models.timeseries.training_data import Progress
from plantwatch.project.promotion.champion import Champion
from plantwatch.project.promotion.decision import EvaluatedRun
from plantwatch.project.promotion.lineage import lineage_files
from plantwatch.registry import aliases
from plantwatch.registry.approvals import REJECTED
from plantwatch.registry.connection import Registry
from plantwatch.registry.records import Version
from plantwatch.registry.register import Submission, register
from plantwatch.registry.versions import load_monitor, with_fingerprint


def known_versions(registry: Registry, tags: Mapping[str, Mapping[str, str]]) -> dict[str, Version]:
    """The versions of those of a run's monitors that are registered already. `tags` is their lineage, by name."""
    found = {name: with_fingerprint(registry, own["fingerprint"]) for name, own in tags.items()}
    return {name: version for name, version in found.items() if version}


def rejected_winner(outcome: Outcome, known: Mapping[str, Version]) -> Version | None:
    """The winner's version, if a person has rejected it."""
    version = known.get(outcome.winner or "")
    return version if version and REJECTED in version.tags else None


def register_run(
    registry: Registry, run: EvaluatedRun, outcome: Outcome, known: Collection[Version], progress: Progress
) -> dict[str, Version]:
    """The version of each of the run's monitors. One that is already registered gets the new decision."""
    versions: dict[str, Version] = {}
    for name, monitor in run.monitors.items():
        metrics = {f"test_{key}": value for key, value in run.metrics.main_metrics(name).items()}
        metrics["validation_f1"] = outcome.validation_f1[name]
        metrics["validation_score"] = outcome.validation_score[name]
        submission = Submission(
            detector=name,
            monitor=monitor,
            decision=outcome.decisions[name],
            evidence=outcome.evidence,
            metrics=metrics,
            spans={span: extent.as_json() for span, extent in run.metrics.spans.items()},
            lineage=run.tags[name],
            files=lineage_files(run.project, name),
        )
        versions[name] = register(registry, submission, [*known, *versions.values()])
        progress(len(versions), len(run.monitors), {})
    return versions


def registered_champion(
    registry: Registry, version: Version, known: Collection[Version], device: str
) -> Champion:
    """Describe the champion, which will be loaded on `device`. `known` are the versions of this run's monitors."""
    moved = (datetime.fromisoformat(move.time) for move in aliases.moves_of(version))
    chosen = max(moved, default=version.created)
    rivals = frozenset(other.tags.get("fingerprint", "") for other in known if other.created <= chosen)
    load = partial(load_monitor, registry, version, device)
    return Champion(version.detector, version.tags, load, rivals, aliases.chosen_on(version))


def move_aliases(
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
