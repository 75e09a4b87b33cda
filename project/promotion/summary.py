"""The result of the `promote` stage: its summary and warnings in sentences, and the contents of gate.json."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.gate import Outcome
from plantwatch.models.evaluation.gate_record import DecisionRecord, GateRecord, Proof, proof_sentence
from plantwatch.models.evaluation.scored_spans import EVIDENCE_WORDS
from plantwatch.project.paths import is_experiment
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.aliases import chosen_with
from plantwatch.registry.records import Version


@dataclass(frozen=True)
class Promotion:
    """What the gate decided, and what that changed in the registry."""

    outcome: Outcome
    versions: Mapping[str, Version]
    """The version of each of the run's monitors, by detector name."""
    known: Collection[Version]
    """Those of them that were registered before."""
    approval_reason: str | None
    old_champion: Version | None
    holders: Mapping[str, Version]
    """The version that holds each alias after the run."""
    rejected: Version | None = None
    """The version that would have won, if a person has rejected it."""

    def record(self, settings: ProjectSettings, failures: Mapping[str, str]) -> GateRecord:
        """The contents of gate.json. `failures` says why each detector that has no monitor failed."""
        outcome, numbers = self.outcome, {name: version.number for name, version in self.versions.items()}
        records = {
            name: DecisionRecord(passed=each.passed, reasons=each.reasons, proof=each.proof)
            for name, each in outcome.decisions.items()
        }
        records |= {
            name: DecisionRecord(passed=False, reasons=[why], proof=None) for name, why in failures.items()
        }
        return GateRecord(
            champion=self.holders["champion"].detector if "champion" in self.holders else None,
            promoted=None if self.approval_reason or is_experiment() else outcome.winner,
            evidence=outcome.evidence,
            verdicts={name: records[name] for name in settings.detectors},
            winner=outcome.winner,
            baseline=outcome.baseline,
            summary=self._summary(),
            warnings=self._warnings(),
            aliases={alias: version.number for alias, version in sorted(self.holders.items())},
            versions=numbers,
            new_versions=sorted(set(numbers.values()) - {version.number for version in self.known}),
            proof=outcome.proof,
            champion_proof=self._champion_proof,
            required_proof=settings.gate.proof,
        )

    @property
    def _champion_proof(self) -> Proof | None:
        return chosen_with(self.holders["champion"]) if "champion" in self.holders else None

    def _summary(self) -> str:
        outcome, holders = self.outcome, self.holders
        on = f"{EVIDENCE_WORDS[outcome.evidence]}s"
        proof = f" {proof_sentence(outcome.proof, outcome.evidence)}" if outcome.proof else ""
        if is_experiment():
            result = f"{outcome.winner} would win the gate" if outcome.winner else "nothing would be promoted"
            return f"In this experiment {result}, tested on {on}.{proof} Nothing was registered and no alias moved."
        if "champion" in holders:
            serving = f"{holders['champion']} stays champion"
        else:
            serving = f"The baseline, {holders['baseline']}, serves"
        if rejected := self.rejected:
            return f"Nothing was promoted: {rejected} passed the gate, but was rejected earlier. {serving}."
        if self.approval_reason:
            challenger = holders["challenger"]
            return (
                f"{challenger} passed the gate on {on}, and needs approval because {self.approval_reason}.{proof} "
                f"{serving} until `plantwatch registry approve {challenger.number}`."
            )
        if outcome.winner:
            replaced = f" It replaces {self.old_champion}." if self.old_champion else ""
            replaced += f" {outcome.waiver}" if outcome.waiver else ""
            beaten = " and ".join(BASELINES)
            return f"Promoted {holders['champion']} to champion: it beat {beaten} on {on}.{proof}{replaced}"
        if self._champion_proof:
            serving += f"; its lead over the baselines was {self._champion_proof} when it was chosen"
        if any(decision.passed for decision in outcome.decisions.values()):
            return f"Nothing was promoted: no candidate is better than the champion. {serving}."
        failures = {name: each.failures[0] for name, each in outcome.decisions.items() if each.failures}
        best = max(failures, key=outcome.validation_score.__getitem__, default=None)
        why = f" The best, {best}, {failures[best]}." if best else ""
        return f"Nothing was promoted: no candidate passed the gate on {on}.{why} {serving}."

    def _warnings(self) -> list[str]:
        old, outcome = self.old_champion, self.outcome
        if old is None:
            is_replaced = outcome.winner and not self.approval_reason
            return [outcome.baseline_warning] if outcome.baseline_warning and not is_replaced else []
        decision = outcome.champion
        if decision is None or decision.passed or self.holders["champion"].number != old.number:
            return []
        return [f"The champion, {old}, stays although it now fails the gate. {' '.join(decision.reasons)}"]
