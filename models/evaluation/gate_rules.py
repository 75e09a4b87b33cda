"""The gate's settings and rules. Each rule returns a verdict with its reasons in sentences."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from plantwatch.models.alarms.settings import Fraction
from plantwatch.models.core.errors import counted
from plantwatch.models.core.settings import Settings
from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.bootstrap import Bootstrap
from plantwatch.models.evaluation.scored_spans import EvaluationSet, EvaluationSpan

ENOUGH_INCIDENTS = 3


class GateSettings(Settings):
    max_fpr: Literal["auto"] | Annotated[float, Field(ge=0, le=1)] = "auto"
    """The cap on the realised false-alarm rate. `auto` is five times the rate, or the rate plus 0.04 if less."""
    confidence: Fraction = 0.9
    """The share of resamples that a candidate must win."""
    approval: Literal["auto", "manual"] = "auto"
    """`manual` makes every winner wait, as `challenger`, for `plantwatch registry approve`."""

    def cap(self, fpr: float) -> float:
        return min(5 * fpr, fpr + 0.04) if self.max_fpr == "auto" else self.max_fpr


@dataclass(frozen=True)
class Verdict:
    """Whether a monitor passes one or more rules, and why. Adding two verdicts requires both."""

    passed: bool
    reasons: list[str]
    failure: str | None = None
    """The first rule that it breaks, in a few words."""

    def __add__(self, other: "Verdict") -> "Verdict":
        return Verdict(
            self.passed and other.passed, self.reasons + other.reasons, self.failure or other.failure
        )


@dataclass(frozen=True)
class Rules:
    settings: GateSettings
    cap: float
    seed: int
    served_rates: Mapping[str, float]

    def within_cap(self, name: str, span: EvaluationSpan) -> Verdict:
        if not span.untouched.truth.normal.any():
            return Verdict(
                False, ["The test span has no normal rows, so its false alarms cannot be counted."]
            )
        rate = span.untouched.metrics(name).fpr
        rate, rule = (
            (self.served_rates[name], " by its own threshold rule")
            if self.served_rates.get(name, 0) > rate
            else (rate, "")
        )
        passed = rate <= self.cap + 1e-12
        side = "within" if passed else "over"
        finding = f"alarms on {rate:.1%} of normal test rows{rule}, {side} the cap of {self.cap:.1%}"
        return Verdict(passed, [f"It {finding}."], None if passed else finding)

    def beats_baselines(self, name: str, span: EvaluationSpan) -> Verdict:
        incidents = len(span.untouched.truth.incidents)
        copies = {"labelled": span.untouched} if incidents else {}
        if incidents < ENOUGH_INCIDENTS:
            copies["injected"] = span.injected
        verdicts = [
            self.beats(name, other, rows, kind) for kind, rows in copies.items() for other in BASELINES
        ]
        return sum(verdicts, Verdict(True, []))

    def beats(self, name: str, other: str, rows: EvaluationSet, evidence: str) -> Verdict:
        found = Bootstrap(rows.truth, self.seed).compare(rows.entries[name], rows.entries[other])
        won, count = found.won(self.settings.confidence), len(rows.truth.incidents)
        cases = counted(count, "injected fault" if evidence == "injected" else "logged incident")
        reason = (
            f"It {'beats' if won else 'does not beat'} {other} on {cases}: F1 {found.f1:.2f} against "
            f"{found.other_f1:.2f} (90% range of the gain: {found.gain[0]:+.2f} to {found.gain[1]:+.2f}). It is "
            f"ahead in {found.wins:.1%} of resamples, and in {found.matched_wins:.1%} at the same false-alarm "
            f"rate; both must reach {self.settings.confidence:.0%}."
        )
        return Verdict(won, [reason], None if won else f"is not clearly better than {other}")
