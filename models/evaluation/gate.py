"""The gate's three rules: within the false-alarm cap, better than both baselines, better than the champion."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

from pydantic import Field

from plantwatch.models.alarms.settings import Fraction
from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.errors import counted
from plantwatch.models.core.settings import Settings
from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.bootstrap import Bootstrap, ThresholdedScores
from plantwatch.models.evaluation.metrics import Labels, row_metrics

ENOUGH_INCIDENTS = 3
CHAMPION = "the champion"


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
class EvaluationSet:
    """Monitors on one copy of one span."""

    truth: Labels
    entries: Mapping[str, ThresholdedScores]

    def measures(self, name: str) -> dict[str, float]:
        return row_metrics(self.entries[name].alarm, self.truth)


@dataclass(frozen=True)
class EvaluationSpan:
    """One span as it was recorded, and its copy with injected faults."""

    untouched: EvaluationSet
    injected: EvaluationSet

    @property
    def evidence(self) -> Literal["labelled", "injected"]:
        return "labelled" if self.untouched.truth.incidents else "injected"

    @property
    def deciding(self) -> EvaluationSet:
        return self.untouched if self.evidence == "labelled" else self.injected

    def only(self, rows: Flags) -> "EvaluationSpan":
        return EvaluationSpan(
            *(replace(trial, truth=trial.truth.only(rows)) for trial in (self.untouched, self.injected))
        )


@dataclass(frozen=True)
class Incumbent:
    """The champion, scored again on the test span."""

    untouched: ThresholdedScores
    injected: ThresholdedScores
    unseen: Flags
    """The rows that are later than all it learnt from."""
    same_as: str | None = None
    """The candidate that is this very monitor."""
    retuned_as: str | None = None
    """The candidate that is this monitor with other alarm settings."""
    outranked: frozenset[str] = frozenset()
    """The candidates that were there when it was chosen. Judging them again must not overturn that choice."""


@dataclass(frozen=True)
class Verdict:
    passed: bool
    reasons: list[str]
    flaw: str | None = None
    """The first rule that it breaks, in a few words."""

    def __add__(self, other: "Verdict") -> "Verdict":
        return Verdict(self.passed and other.passed, self.reasons + other.reasons, self.flaw or other.flaw)


@dataclass(frozen=True)
class Outcome:
    verdicts: dict[str, Verdict]
    winner: str | None
    """Of those that pass, the best on validation. It is never the champion itself."""
    baseline: str
    evidence: str
    champion: Verdict | None = None
    """The champion under rules 1 and 2, where there is one."""
    unseats_on_injected_faults: bool = False
    """Whether the winner would replace a sound champion with no real incident to show for it."""
    champion_is_newer: bool = False
    """Whether the data has shrunk, so that no row is left on which to compare with the champion."""
    validation_f1: dict[str, float] = field(default_factory=dict)


def decide(
    validation: EvaluationSpan,
    test: EvaluationSpan,
    fpr: float,
    settings: GateSettings,
    incumbent: Incumbent | str | None = None,
    seed: int = 0,
    served_rates: Mapping[str, float] | None = None,
) -> Outcome:
    """Judge every entry. `incumbent` is the champion, or why it cannot be scored, or None if there is none.

    `served_rates` are the realised rates of monitors that alarm by another rule than the fixed rate.
    """
    rules = _Rules(settings, settings.cap(fpr), seed, served_rates or {})
    standing, duel = None, None
    is_newer = isinstance(incumbent, Incumbent) and not (test.untouched.truth.normal & incumbent.unseen).any()
    if is_newer:
        incumbent = "it has learnt from all the normal rows of the test span"
    if isinstance(incumbent, Incumbent):
        duel = EvaluationSpan(
            replace(test.untouched, entries={**test.untouched.entries, CHAMPION: incumbent.untouched}),
            replace(test.injected, entries={**test.injected.entries, CHAMPION: incumbent.injected}),
        ).only(incumbent.unseen)
        standing = rules.within_cap(CHAMPION, duel) + rules.beats_baselines(CHAMPION, duel)
    elif incumbent:
        standing = Verdict(False, [f"The champion cannot be scored: {incumbent.rstrip('.')}."])

    def against_champion(name: str) -> Verdict:
        if standing is None:
            return Verdict(True, ["There is no champion to beat."])
        if not isinstance(incumbent, Incumbent) or duel is None:
            return Verdict(True, [f"The need to beat the champion is waived. {standing.reasons[0]}"])
        if name == incumbent.same_as:
            return Verdict(True, ["It is the champion."])
        if name == incumbent.retuned_as:
            return Verdict(
                True, ["It is the champion with new alarm settings, and does not compete with itself."]
            )
        if not standing.passed:
            why = (
                "is over the cap"
                if not rules.within_cap(CHAMPION, duel).passed
                else "no longer beats both baselines"
            )
            return Verdict(True, [f"The need to beat the champion is waived: the champion itself {why}."])
        return rules.beats(name, CHAMPION, duel.deciding, duel.evidence)

    f1 = {name: validation.deciding.measures(name)["f1"] for name in test.untouched.entries}
    baseline = max(BASELINES, key=f1.__getitem__)
    verdicts = {}
    for name in f1:
        if name in BASELINES:
            rank = "the better" if name == baseline else "not the better"
            verdicts[name] = Verdict(
                False, [f"A baseline is never promoted. It is {rank} of the two on validation."]
            )
        else:
            verdicts[name] = (
                rules.within_cap(name, test) + rules.beats_baselines(name, test) + against_champion(name)
            )
    passed = [name for name in f1 if verdicts[name].passed]
    if isinstance(incumbent, Incumbent) and (own := incumbent.same_as) in passed:
        passed = [
            name for name in passed if name != own and (name not in incumbent.outranked or f1[name] > f1[own])
        ]
    winner = max(passed, key=f1.__getitem__, default=None)
    rival = isinstance(incumbent, Incumbent) and winner not in (None, incumbent.retuned_as)
    unseats = bool(rival and standing and standing.passed and duel and duel.evidence == "injected")
    return Outcome(verdicts, winner, baseline, test.evidence, standing, unseats, is_newer, f1)


@dataclass(frozen=True)
class _Rules:
    settings: GateSettings
    cap: float
    seed: int
    served_rates: Mapping[str, float]

    def within_cap(self, name: str, trials: EvaluationSpan) -> Verdict:
        if not trials.untouched.truth.normal.any():
            return Verdict(
                False, ["The test span has no normal rows, so its false alarms cannot be counted."]
            )
        rate = trials.untouched.measures(name)["fpr"]
        rate, rule = (
            (self.served_rates[name], " by its own threshold rule")
            if self.served_rates.get(name, 0) > rate
            else (rate, "")
        )
        passed = rate <= self.cap + 1e-12
        side = "within" if passed else "over"
        finding = f"alarms on {rate:.1%} of normal test rows{rule}, {side} the cap of {self.cap:.1%}"
        return Verdict(passed, [f"It {finding}."], None if passed else finding)

    def beats_baselines(self, name: str, trials: EvaluationSpan) -> Verdict:
        incidents = len(trials.untouched.truth.incidents)
        copies = {"labelled": trials.untouched} if incidents else {}
        if incidents < ENOUGH_INCIDENTS:
            copies["injected"] = trials.injected
        verdicts = [
            self.beats(name, other, trial, kind) for kind, trial in copies.items() for other in BASELINES
        ]
        return sum(verdicts, Verdict(True, []))

    def beats(self, name: str, other: str, trial: EvaluationSet, evidence: str) -> Verdict:
        found = Bootstrap(trial.truth, self.seed).compare(trial.entries[name], trial.entries[other])
        won, count = found.won(self.settings.confidence), len(trial.truth.incidents)
        cases = counted(count, "injected fault" if evidence == "injected" else "logged incident")
        reason = (
            f"It {'beats' if won else 'does not beat'} {other} on {cases}: F1 {found.f1:.2f} against "
            f"{found.other_f1:.2f} (90% range of the gain: {found.gain[0]:+.2f} to {found.gain[1]:+.2f}). It is "
            f"ahead in {found.wins:.1%} of resamples, and in {found.matched_wins:.1%} at the same false-alarm "
            f"rate; both must reach {self.settings.confidence:.0%}."
        )
        return Verdict(won, [reason], None if won else f"is not clearly better than {other}")
