"""The result of the gate, as stored in reports/gate.json."""

from plantwatch.models.core.records import Record
from plantwatch.models.evaluation.scored_spans import Evidence


class VerdictRecord(Record):
    passed: bool
    reasons: list[str]


class GateRecord(Record):
    """The contents of gate.json."""

    champion: str | None
    """The detector that holds the alias `champion` after the run."""
    promoted: str | None
    """The detector that this run made champion."""
    evidence: Evidence
    verdicts: dict[str, VerdictRecord]
    winner: str | None
    """The candidate that the gate chose, even if it still needs approval."""
    baseline: str
    """The baseline that serves while there is no champion."""
    summary: str
    warnings: list[str]
    aliases: dict[str, int]
    """The version that holds each alias after the run."""
    versions: dict[str, int]
    """The version of each of this run's monitors. It is empty in a DVC experiment."""
    new_versions: list[int]
