"""The gate's settings and rules. Each rule returns a decision with its reasons in sentences.

F1 is always compared twice: with the other monitor at its own threshold, and with that threshold moved to give the
same realised false-alarm rate. Without the second, random scores win merely by alarming more often. Where ties make
the same rate unreachable, the nearest thresholds on both sides are used.

A monitor is ahead of another when its F1 is higher in both comparisons. It beats the other when it is ahead in at
least 90% (`gate.confidence`) of 1,000 seeded, paired resamples of the span. Incidents are drawn whole, and normal
rows apart from them in blocks of √n. A tie is no win.

A monitor that alarms by `pot` or `k_sigma` must be within the cap by that rule too. A baseline that is over the cap
is compared at the threshold that realises the chosen rate, and the reasons give that F1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from plantwatch.models.alarms.settings import Fraction
from plantwatch.models.core.errors import counted
from plantwatch.models.core.settings import Settings
from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.bootstrap import Bootstrap, Comparison
from plantwatch.models.evaluation.circular_shift import shift_p_value
from plantwatch.models.evaluation.gate_record import Proof, proof_sentence
from plantwatch.models.evaluation.metrics import threshold_for
from plantwatch.models.evaluation.scored_spans import (
    EVIDENCE_WORDS,
    EvaluationSpan,
    Evidence,
    ThresholdedScores,
)

ENOUGH_INCIDENTS = 3
SIGNIFICANCE = 0.05  # of the circular-shift test, for all candidates together
CLEAR_CONTRAST = 10  # the ratio of recall to false-alarm rate that needs no circular-shift test
FAR_UNDER = 5  # a monitor is deaf if its realised rate is this many times lower than the chosen rate
MIN_EXPECTED_ROWS = 10  # with fewer false rows expected, a low rate says little
ROUNDING = 1e-12


class GateSettings(Settings):
    max_fpr: Literal["auto"] | Annotated[float, Field(ge=0, le=1)] = "auto"
    """The cap on the realised false-alarm rate. `auto` is five times the rate, or the rate plus 0.04 if less."""
    confidence: Fraction = 0.9
    """The share of resamples that a candidate must win."""
    proof: Proof = "likely"
    """The least evidence that a candidate beats the baselines: `likely` or `proven`."""
    approval: Literal["auto", "manual"] = "auto"
    """`manual` makes every winner wait, as `challenger`, for `plantwatch registry approve`."""

    def cap(self, fpr: float) -> float:
        """The highest realised false-alarm rate that passes, when the chosen rate is `fpr`."""
        return min(5 * fpr, fpr + 0.04) if self.max_fpr == "auto" else self.max_fpr


@dataclass(frozen=True)
class Decision:
    """Whether a monitor passes one or more rules, and why. Adding two decisions requires both."""

    passed: bool
    reasons: list[str]
    failures: list[str] = field(default_factory=list)
    """Each condition that is not met, as words that follow the monitor's name."""
    proof: Proof | None = None
    """The strength of the evidence that it beats both baselines, even if it fails another rule."""

    def __add__(self, other: "Decision") -> "Decision":
        return Decision(
            self.passed and other.passed,
            self.reasons + other.reasons,
            self.failures + other.failures,
            self.proof or other.proof,
        )


def deaf_warning(rate: float, fpr: float, normal_rows: int) -> str | None:
    """Words that follow a monitor's name, if its realised `rate` is far under the chosen rate `fpr`."""
    if rate >= fpr / FAR_UNDER or fpr * normal_rows < MIN_EXPECTED_ROWS:
        return None
    return (
        f"may be deaf: it alarms on {rate:.2%} of normal test rows, far less than the {fpr * 100:g}% that you chose. "
        "Its threshold is higher than it needs to be, so it can miss small faults. If there was an upset in the "
        "calibration or validation span, log it with `plantwatch incident add`."
    )


def _decision(passed: bool, reason: str, failure: str) -> Decision:
    return Decision(passed, [reason], [] if passed else [failure])


@dataclass(frozen=True)
class Rules:
    """The gate's rules, applied to the monitors of one span. Monitors are given by name."""

    span: EvaluationSpan
    fpr: float
    """The chosen false-alarm rate."""
    settings: GateSettings
    seed: int
    served_rates: Mapping[str, float]
    """The realised rates of monitors that alarm by another threshold rule than the fixed rate."""

    @property
    def cap(self) -> float:
        return self.settings.cap(self.fpr)

    def rate(self, name: str) -> float:
        """The realised false-alarm rate at the fixed threshold, or under the monitor's own rule if that is higher."""
        return max(self.span.untouched.metrics(name).fpr, self.served_rates.get(name, 0))

    def within_cap(self, name: str) -> Decision:
        """Rule 1: the realised false-alarm rate is within the cap. A rate far too low passes, with a warning."""
        if not self.span.untouched.truth.normal.any():
            return Decision(
                False, ["The test span has no normal rows, so its false alarms cannot be counted."]
            )
        rate = self.rate(name)
        rule = " by its own threshold rule" if rate > self.span.untouched.metrics(name).fpr else ""
        passed = rate <= self.cap + ROUNDING
        side = "within" if passed else "over"
        finding = f"alarms on {rate:.1%} of normal test rows{rule}, {side} the cap of {self.cap:.1%}"
        decision, recorded = _decision(passed, f"It {finding}.", finding), self.span.untouched
        deaf = deaf_warning(rate, self.fpr, int(recorded.truth.normal.sum()))
        if deaf and recorded.entries[name].aims_at_rate:
            decision += Decision(True, [f"It {deaf}"])
        return decision

    def beats_baselines(self, name: str, candidates: Sequence[str]) -> Decision:
        """Rule 2: it beats both baselines, with the proof that the settings require.

        `candidates` are all monitors that are being tested. They share the level of significance.
        """
        evidence, incidents = self.span.evidence, len(self.span.untouched.truth.incidents)
        proven = self._beats_both(name, evidence)
        if 0 < incidents < ENOUGH_INCIDENTS:
            proven += self._beats_both(name, "injected")
        if incidents and proven.passed and not self._has_clear_contrast(name):
            # Against baselines that find nothing, a few stray alarms inside incidents win most resamples.
            proven += self._meets_incidents(name, candidates)
        if proven.passed:
            return Decision(True, [*proven.reasons, proof_sentence("proven", evidence)], proof="proven")
        if not incidents:
            return proven

        likely = (
            self._is_ahead(name)
            + self._beats_both(name, "injected")
            + self._meets_incidents(name, candidates)
        )
        reasons = list(dict.fromkeys([*proven.reasons, *likely.reasons]))
        is_enough = self.settings.proof == "likely"
        if not likely.passed:
            reasons.append("A lead over the baselines is neither proven nor likely.")
            return Decision(False, reasons, (likely if is_enough else proven).failures)
        reasons.append(proof_sentence("likely", evidence))
        if is_enough:
            return Decision(True, reasons, proof="likely")
        reasons.append("That is not enough, because gate.proof is `proven`.")
        return Decision(
            False, reasons, ["is likely better than the baselines, but gate.proof is `proven`"], "likely"
        )

    def is_sound(self, champion: str) -> Decision:
        """A champion is sound until it is over the cap, or a baseline beats it."""
        decision, evidence = self.within_cap(champion), self.span.evidence
        for baseline in BASELINES:
            found = self._compare(baseline, champion, evidence)
            won = found.won(self.settings.confidence)
            reason = f"{self._title(baseline)} {'beats' if won else 'does not beat'} it {self._detail(found, evidence)}"
            decision += _decision(not won, reason, f"is beaten by {baseline}")
        return decision

    def beats(self, name: str, other: str, evidence: Evidence) -> Decision:
        """Whether `name` has the higher F1 in `gate.confidence` of the resamples."""
        found = self._compare(name, other, evidence)
        won = found.won(self.settings.confidence)
        reason = (
            f"It {'beats' if won else 'does not beat'} {self._title(other)} {self._detail(found, evidence)}"
        )
        return _decision(won, reason, f"is not clearly better than {other} on {EVIDENCE_WORDS[evidence]}s")

    def _beats_both(self, name: str, evidence: Evidence) -> Decision:
        return sum((self.beats(name, baseline, evidence) for baseline in BASELINES), Decision(True, []))

    def _is_ahead(self, name: str) -> Decision:
        """Whether F1 is higher than both baselines' on the logged incidents, without resampling."""
        decision = Decision(True, [])
        for baseline in BASELINES:
            found = self._compare(name, baseline, "labelled")
            reason = (
                f"On the span as recorded it is {'ahead' if found.is_ahead else 'not ahead'} of {baseline}: F1 "
                f"{found.f1:.2f} against {found.other_f1:.2f}, and {found.matched_f1:.2f} at the same false-alarm rate."
            )
            decision += _decision(found.is_ahead, reason, f"is not ahead of {baseline} on logged incidents")
        return decision

    def _has_clear_contrast(self, name: str) -> bool:
        """Whether recall is too high for a monitor without skill, whose expected recall is its false-alarm rate.

        The circular-shift test cannot show this where incidents fill most of the span.
        """
        return self.span.untouched.metrics(name).recall >= CLEAR_CONTRAST * max(self.fpr, self.rate(name))

    def _meets_incidents(self, name: str, candidates: Sequence[str]) -> Decision:
        """The circular-shift test, corrected for the other candidates."""
        entries = self.span.untouched.entries
        rivals = [entries[other].alarm for other in candidates if other != name]
        p_value = shift_p_value(entries[name].alarm, self.span.untouched.truth, rivals)
        reason = (
            f"Shifted in time, its alarms or another candidate's meet the logged incidents as well in {p_value:.2%} of "
            f"all shifts. The limit is {SIGNIFICANCE:.0%}, shared among {counted(len(candidates), 'candidate')}."
        )
        return _decision(p_value <= SIGNIFICANCE, reason, "may meet the logged incidents only by chance")

    def _compare(self, name: str, other: str, evidence: Evidence) -> Comparison:
        key = name, other, evidence
        if key not in self._comparisons:
            entries = self._entry(name, evidence), self._entry(other, evidence)
            self._comparisons[key] = self._bootstraps[evidence].compare(*entries)
        return self._comparisons[key]

    def _entry(self, name: str, evidence: Evidence) -> ThresholdedScores:
        entry = self.span.copy_for(evidence).entries[name]
        return ThresholdedScores(entry.scores, self._moved_thresholds.get(name, entry.threshold))

    def _title(self, name: str) -> str:
        if name not in self._moved_thresholds:
            return name
        rate = self.span.untouched.metrics(name).fpr
        return f"{name} (over the cap at {rate:.1%}, so taken at the threshold for {self.fpr * 100:g}%)"

    def _detail(self, found: Comparison, evidence: Evidence) -> str:
        cases = counted(len(self.span.copy_for(evidence).truth.incidents), EVIDENCE_WORDS[evidence])
        return (
            f"on {cases}: F1 {found.f1:.2f} against {found.other_f1:.2f} (90% range of the gain: "
            f"{found.gain[0]:+.2f} to {found.gain[1]:+.2f}). F1 is higher in {found.wins:.1%} of resamples, and in "
            f"{found.matched_wins:.1%} at the same false-alarm rate; both must reach {self.settings.confidence:.0%}."
        )

    @cached_property
    def _moved_thresholds(self) -> dict[str, float]:
        """For each baseline that is over the cap, the threshold that realises the chosen rate on the recorded rows."""
        recorded = self.span.untouched
        false_rows = int(self.fpr * recorded.truth.normal.sum() + ROUNDING)
        return {
            name: threshold_for(recorded.entries[name].scores, recorded.truth, false_rows)
            for name in BASELINES
            if recorded.metrics(name).fpr > self.cap + ROUNDING
        }

    @cached_property
    def _bootstraps(self) -> dict[Evidence, Bootstrap]:
        return {
            evidence: Bootstrap(self.span.copy_for(evidence).truth, self.seed) for evidence in EVIDENCE_WORDS
        }

    @cached_property
    def _comparisons(self) -> dict[tuple[str, str, Evidence], Comparison]:
        return {}
