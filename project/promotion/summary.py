"""The result of the `promote` stage: its summary and warnings in sentences, and the contents of gate.json."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.gate import Outcome
from plantwatch.models.evaluation.gate_record import GateRecord, VerdictRecord
from plantwatch.models.evaluation.gate_rules import Verdict
from plantwatch.models.evaluation.scored_spans import EVIDENCE_WORDS
from plantwatch.project.paths import is_experiment
from plantwatch.project.promotion.registration import Registration
from plantwatch.registry.versions import Version


@dataclass(frozen=True)
class Promotion:
    """What the gate decided, and what that changed in the registry."""

    outcome: Outcome
    registration: Registration
    approval_reason: str | None
    old_champion: Version | None
    holders: Mapping[str, Version]
    """The version that holds each alias after the run."""

    def record(self, detectors: Sequence[str], failures: Mapping[str, str]) -> GateRecord:
        """The contents of gate.json. `failures` says why each detector that has no monitor failed."""
        outcome = self.outcome
        verdicts = outcome.verdicts | {name: Verdict(False, [why]) for name, why in failures.items()}
        return GateRecord(
            champion=self.holders["champion"].detector if "champion" in self.holders else None,
            promoted=None if self.approval_reason or is_experiment() else outcome.winner,
            evidence=outcome.evidence,
            verdicts={
                name: VerdictRecord(passed=verdicts[name].passed, reasons=verdicts[name].reasons)
                for name in detectors
            },
            winner=outcome.winner,
            baseline=outcome.baseline,
            summary=self._summary(),
            warnings=self._warnings(),
            aliases={alias: version.number for alias, version in sorted(self.holders.items())},
            versions={name: version.number for name, version in self.registration.versions.items()},
            new_versions=self.registration.new,
        )

    def _summary(self) -> str:
        outcome, holders = self.outcome, self.holders
        on = f"{EVIDENCE_WORDS[outcome.evidence]}s"
        if is_experiment():
            result = f"{outcome.winner} would win the gate" if outcome.winner else "nothing would be promoted"
            return f"In this experiment {result}, tested on {on}. Nothing was registered and no alias moved."
        serving = (
            f"{holders['champion']} stays champion"
            if "champion" in holders
            else f"The baseline, {holders['baseline']}, serves"
        )
        if self.approval_reason:
            challenger = holders["challenger"]
            return (
                f"{challenger} passed the gate on {on}, and needs approval because {self.approval_reason}. "
                f"{serving} until `plantwatch registry approve {challenger.number}`."
            )
        if outcome.winner:
            replaced = f" It replaces {self.old_champion}." if self.old_champion else ""
            return f"Promoted {holders['champion']} to champion: it beat {' and '.join(BASELINES)} on {on}.{replaced}"
        if any(verdict.passed for verdict in outcome.verdicts.values()):
            return f"Nothing was promoted: no candidate is better than the champion. {serving}."
        failures = {name: verdict.failure for name, verdict in outcome.verdicts.items() if verdict.failure}
        best = max(failures, key=outcome.validation_f1.__getitem__, default=None)
        why = f" The best, {best}, {failures[best]}." if best else ""
        return f"Nothing was promoted: no candidate passed the gate on {on}.{why} {serving}."

    def _warnings(self) -> list[str]:
        old, verdict = self.old_champion, self.outcome.champion
        if old is None or verdict is None or verdict.passed or self.holders["champion"].number != old.number:
            return []
        return [f"The champion, {old}, stays although it now fails the gate. {' '.join(verdict.reasons)}"]
