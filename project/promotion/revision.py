"""Revises the champion by people's verdicts, so that they take effect even when no challenger wins.

The revision has the champion's weights and thresholds. It is a version of its own, and can be rolled back.
"""

from dataclasses import dataclass, replace

import numpy as np

from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.models.core.serialization import digest
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.models.feedback import taught_alarms, with_verdicts
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.steps.known_patterns import KnownPatterns
from plantwatch.models.timeseries.history import INCIDENT
from plantwatch.models.timeseries.units import format_position
from plantwatch.project.artifacts.evaluation_data import PAST_INCIDENTS, EvaluationData
from plantwatch.project.inputs.judged_alarms import judged_alarms
from plantwatch.project.paths import Project
from plantwatch.project.promotion.champion import Champion
from plantwatch.project.promotion.decision import EvaluatedRun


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
        false, levels = counted(kinds.count(False), "false alarm"), counted(kinds.count(True), "new normal")
        return f"It is the champion, revised by people's verdicts: it now knows {false} and {levels}."


def revise(project: Project, champion: Champion | None) -> Revision | None:
    """The champion with the verdicts that `ingest` found. None if they change nothing in it."""
    if champion is None or not project.verdicts.exists():
        return None
    judged = judged_alarms(project.ingested)
    try:
        old = champion.load()
    except PlantwatchError:  # the gate tells of it
        return None
    new = replace(old, scorer=with_verdicts(old.scorer, judged))
    if new.fingerprint == old.fingerprint:
        return None
    hashes = {"fingerprint": new.fingerprint, "scorer_hash": digest(new.scorer.state())}
    return Revision(replace(champion, tags={**champion.tags, **hashes}, load=lambda: new), new, hashes)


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
