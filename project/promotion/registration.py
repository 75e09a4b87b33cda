"""The registry's side of a promotion: finds the champion, registers a run's monitors and moves the aliases.

If a request fails, or the champion's files cannot be read, the run fails, and a scheduled one is retried. The
champion is then the old one or the rightly promoted one, and the next run finishes any move of aliases.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

from plantwatch.models.evaluation.gate import Outcome
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.training_data import Progress
from plantwatch.project.paths import Project
from plantwatch.project.promotion.champion import Champion
from plantwatch.project.promotion.lineage import lineage_files
from plantwatch.registry import aliases
from plantwatch.registry.approvals import REJECTED
from plantwatch.registry.connection import Registry
from plantwatch.registry.records import Version
from plantwatch.registry.register import Submission, register
from plantwatch.registry.versions import load_monitor, with_fingerprint


@dataclass(frozen=True)
class Registration:
    versions: dict[str, Version] = field(default_factory=dict)
    """The version of each of the run's monitors, by detector name."""
    new: list[int] = field(default_factory=list)
    """The numbers of the versions that this run created."""


def known_versions(registry: Registry, tags: Mapping[str, Mapping[str, str]]) -> dict[str, Version]:
    """The versions of those of a run's monitors that are registered already. `tags` is their lineage, by name."""
    found = {name: with_fingerprint(registry, own["fingerprint"]) for name, own in tags.items()}
    return {name: version for name, version in found.items() if version}


def rejected_winner(outcome: Outcome, known: Mapping[str, Version]) -> Version | None:
    """The winner's version, if a person has rejected it."""
    version = known.get(outcome.winner or "")
    return version if version and REJECTED in version.tags else None


def register_run(
    project: Project,
    registry: Registry,
    outcome: Outcome,
    metrics: RunMetrics,
    monitors: Mapping[str, Monitor],
    tags: Mapping[str, Mapping[str, str]],
    known: Sequence[Version],
    progress: Progress,
) -> Registration:
    """Register `monitors` with their lineage `tags`. A monitor that is already registered gets the new decision."""
    done = Registration()
    spans = {name: extent.as_json() for name, extent in metrics.spans.items()}
    for name, monitor in monitors.items():
        flat = {f"test_{key}": value for key, value in metrics.main_metrics(name).items()}
        submission = Submission(
            detector=name,
            monitor=monitor,
            decision=outcome.verdicts[name],
            evidence=outcome.evidence,
            metrics=flat
            | {
                "validation_f1": outcome.validation_f1[name],
                "validation_score": outcome.validation_score[name],
            },
            spans=spans,
            lineage=tags[name],
            files=lineage_files(project, name),
        )
        version, is_new = register(registry, submission, [*known, *done.versions.values()])
        done.versions[name] = version
        if is_new:
            done.new.append(version.number)
        progress(len(done.versions), len(monitors), {})
    return done


def registered_champion(
    registry: Registry, version: Version, known: Sequence[Version], device: str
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
