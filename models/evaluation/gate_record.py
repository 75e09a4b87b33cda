"""The result of the gate, as stored in reports/gate.json."""

from typing import Literal

from plantwatch.models.core.records import Record
from plantwatch.models.evaluation.scored_spans import Evidence

Proof = Literal["likely", "proven"]
"""How strong the evidence is that a monitor beats both baselines."""


def proof_sentence(proof: str, evidence: str) -> str:
    """Explain a grade of proof to a reader who knows no statistics."""
    if proof == "likely":
        return (
            "Its lead over the baselines is likely, but not proven: it is ahead on the logged incidents and clearly "
            "ahead on simulated faults, but more logged incidents are needed to rule out luck."
        )
    if evidence == "injected":
        return "Its lead over the baselines is proven on simulated faults only: the test span has no logged incident."
    return (
        "Its lead over the baselines is proven: on the logged incidents it is clearly and consistently ahead."
    )


class DecisionRecord(Record):
    passed: bool
    reasons: list[str]
    proof: Proof | None = None
    """None if it is not even likely that the monitor beats the baselines."""


class GateRecord(Record):
    """The contents of gate.json."""

    champion: str | None
    """The detector that holds the alias `champion` after the run."""
    promoted: str | None
    """The detector that this run made champion."""
    evidence: Evidence
    """What the gate tested on: `labelled` incidents or `injected` faults."""
    verdicts: dict[str, DecisionRecord]
    """The gate's decision on each detector, with `passed`, `proof` and `reasons`."""
    winner: str | None
    """The candidate that the gate chose, even if it still needs approval."""
    baseline: str
    """The baseline that serves while there is no champion."""
    summary: str
    """The outcome, in sentences."""
    warnings: list[str]
    """What a person should look at, such as a champion that is no longer sound."""
    aliases: dict[str, int]
    """The version that holds each alias after the run."""
    versions: dict[str, int]
    """The version of each of this run's monitors. It is empty in a DVC experiment."""
    new_versions: list[int]
    """The versions that this run registered."""
    proof: Proof | None = None
    """The winner's grade of proof."""
    champion_proof: Proof | None = None
    """The grade of proof with which the champion was chosen. None if a person overruled the gate."""
    required_proof: Proof
    """The setting `gate.proof`."""
