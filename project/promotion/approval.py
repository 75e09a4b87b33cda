"""The approval policy: the gate's winner becomes champion at once, or waits as challenger for a person."""

from plantwatch.models.evaluation.gate import Outcome
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.project.promotion.champion import Champion


def why_approval_is_needed(
    settings: GateSettings, outcome: Outcome, champion: Champion | None, after_rollback: bool = False
) -> str | None:
    """The reason that the winner needs approval, as words that follow "because". None if it needs none."""
    if outcome.winner is None:
        return None
    if settings.approval == "manual":
        return "gate.approval is manual"
    if after_rollback:
        return "of an earlier rollback"
    if outcome.champion_is_newer:
        return "the champion has learnt from later data than this run has"
    if champion and outcome.replaces_on_injected_faults and champion.evidence == "labelled":
        return "it won on injected faults, and the champion was chosen on real incidents"
    return None
