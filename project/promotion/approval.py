"""The approval policy: the gate's winner becomes champion at once, or waits as challenger for a person."""

from collections.abc import Mapping

from plantwatch.models.evaluation.gate import Outcome
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.registry import aliases
from plantwatch.registry.store import Store
from plantwatch.registry.versions import Version


def why_approval_is_needed(
    store: Store, settings: GateSettings, outcome: Outcome, champion: Version | None
) -> str | None:
    """The reason that the winner needs approval, as words that follow "because". None if it needs none."""
    if outcome.winner is None:
        return None
    if settings.approval == "manual":
        return "gate.approval is manual"
    if aliases.is_held(store):
        return "of an earlier rollback"
    if outcome.champion_is_newer:
        return "the champion has learnt from later data than this run has"
    if champion and outcome.replaces_on_injected_faults and aliases.chosen_on(champion) == "labelled":
        return "it won on injected faults, and the champion was chosen on real incidents"
    return None


def move_aliases(
    store: Store, outcome: Outcome, versions: Mapping[str, Version], approval_reason: str | None
) -> None:
    """Move `baseline`, and make the winner `champion`, or `challenger` if there is an `approval_reason`."""
    aliases.move(
        store, {"baseline": versions[outcome.baseline]}, aliases.GATE, "The better baseline on validation."
    )
    if outcome.winner is None:
        return
    winner, why = versions[outcome.winner], "Of those that passed the gate, the best on validation."
    if approval_reason:
        why = f"{why} It needs approval because {approval_reason}."
        aliases.move(store, {"challenger": winner}, aliases.GATE, why, outcome.evidence)
    else:
        aliases.set_champion(store, winner, aliases.GATE, why, outcome.evidence)
