"""Revises the champion by people's verdicts, so that they take effect even when no challenger wins.

The revision has the champion's weights and thresholds. It is a version of its own, and can be rolled back.
"""

from dataclasses import dataclass, replace

import numpy as np

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.models.core.serialization import digest
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.models.evaluation.gate_rules import Decision
from plantwatch.models.feedback import taught_alarms, with_verdicts
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.steps.known_patterns import KnownPatterns
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.models.timeseries.units import format_position
from plantwatch.project.artifacts.evaluation_data import PAST_INCIDENTS, EvaluationData
from plantwatch.project.inputs.answered_alarms import answered_alarms
from plantwatch.project.paths import Project
from plantwatch.project.promotion.decision import Champion, EvaluatedRun
from plantwatch.registry import aliases
from plantwatch.registry.approvals import REJECTED
from plantwatch.registry.connection import Registry
from plantwatch.registry.records import Version
from plantwatch.registry.register import Submission, register
from plantwatch.registry.versions import with_fingerprint

INHERITED = ("data_hash", "learnt_until", "params_hash", "code_hash", "weights_hash", "plantwatch")


@dataclass(frozen=True)
class Revision:
    champion: Champion
    """The champion as it is with the verdicts. The gate compares candidates, which have them too, with this."""
    monitor: Monitor
    hashes: dict[str, str]
    """The tags in which its lineage differs."""

    @property
    def reason(self) -> str:
        kinds = list(taught_alarms(self.monitor.scorer).values())
        false, normal = counted(kinds.count(False), "false alarm"), counted(kinds.count(True), "new normal")
        return f"It is the champion, revised by people's verdicts: it now knows {false} and {normal}."


def revise(project: Project, champion: Champion | None) -> Revision | None:
    """The champion with the verdicts that `ingest` found. None if they change nothing in it."""
    if champion is None or not project.verdicts.exists():
        return None
    answered = answered_alarms(project.ingested)
    try:
        old = champion.load()
    except PlantwatchError:  # the gate tells of it
        return None
    new = replace(old, scorer=with_verdicts(old.scorer, answered))
    if new.fingerprint == old.fingerprint:
        return None
    hashes = {"fingerprint": new.fingerprint, "scorer_hash": digest(new.scorer.state())}
    return Revision(replace(champion, tags={**champion.tags, **hashes}, load=lambda: new), new, hashes)


def promote_revision(
    run: EvaluatedRun, registry: Registry, champion: Version, revision: Revision, has_challenger: bool
) -> str:
    """Make the revision champion, or challenger where any new champion needs approval. Returns a sentence on that.

    If the run `has_challenger`, that one has the verdicts too, and the revision does not take its place.
    """
    known = with_fingerprint(registry, revision.hashes["fingerprint"])
    if known and REJECTED in known.tags:
        return f"The champion is not revised by the verdicts, since {known} was rejected."
    must_wait = run.settings.gate.approval == "manual" or aliases.is_held(registry)
    if must_wait and has_challenger:
        return ""
    submission = _submission(run.project, registry, champion, revision)
    version, proof = register(registry, submission, [known] if known else []), aliases.chosen_with(champion)
    evidence = aliases.chosen_on(champion) if proof else None
    if must_wait:
        aliases.move(registry, {"challenger": version}, aliases.GATE, revision.reason, evidence, proof)
        return f"{version} waits for `plantwatch registry approve {version.number}`. {revision.reason}"
    aliases.set_champion(registry, version, aliases.GATE, revision.reason, evidence, proof)
    return f"{version} takes the place of version {champion.number}. {revision.reason}"


def _submission(project: Project, registry: Registry, champion: Version, revision: Revision) -> Submission:
    """It inherits the champion's metrics and the gate's decision, which hold for its weights and thresholds."""
    lineage = {tag: champion.tags[tag] for tag in INHERITED if tag in champion.tags}
    reasons = [revision.reason, *(each for each in champion.reasons if "revised by people" not in each)]
    return Submission(
        detector=champion.detector,
        monitor=revision.monitor,
        decision=Decision(bool(champion.fact("passed")), reasons, proof=champion.proof),
        evidence=champion.tags.get("evidence", "labelled"),
        metrics=registry.client.get_run(champion.run).data.metrics,
        spans=champion.fact("spans"),
        lineage=lineage | revision.hashes | {"revision_of": str(champion.number)},
        files=[project.params, project.verdicts],
    )


def with_revision(
    gate: GateRecord, sentence: str, run: EvaluatedRun, revision: Revision | None
) -> GateRecord:
    """`gate` with the `sentence` about the revision, and a warning if the chosen monitor's verdicts hide incidents."""
    name = gate.winner or (None if gate.champion else gate.baseline)
    chosen = run.monitors[name] if name else revision.monitor if revision else None
    warnings = [*gate.warnings, *(hidden_incidents(chosen, run.results.data) if chosen else [])]
    return gate.model_copy(update={"summary": f"{sentence} {gate.summary}".strip(), "warnings": warnings})


def hidden_incidents(monitor: Monitor, data: EvaluationData) -> list[str]:
    """A warning, if the patterns of false alarms keep `monitor` from finding any of the latest logged incidents."""
    history, scorer = data.history, monitor.scorer
    incidents = episodes(history.labels == INCIDENT, history.recording)[-PAST_INCIDENTS:]
    if not (incidents and scorer.step(KnownPatterns)):
        return []
    wanted, read = np.zeros(len(history), dtype=bool), data.reader("untouched", scorer.sensors)
    wanted[np.concatenate([np.arange(rows.start, rows.stop) for rows in incidents])] = True
    before, after = (
        monitor.alarms.debounced(each.score_history(history, wanted, read)) > monitor.threshold
        for each in (scorer.without(KnownPatterns), scorer)
    )
    hidden = [rows.start for rows in incidents if before[rows].any() and not after[rows].any()]
    text = (
        f"Verdicts of false hide {counted(len(hidden), 'logged incident')} from {monitor.detector}, at "
        f"{listed(format_position(history.marks.index[row]) for row in hidden)}: the alarms looked the same. "
        "Check those verdicts with `plantwatch alarms`, and undo any that is wrong."
    )
    return [text] if hidden else []
