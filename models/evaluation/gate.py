"""The promotion gate: a candidate must be within the false-alarm cap, and beat both baselines and the champion."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from plantwatch.models.core.arrays import Flags
from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.gate_rules import GateSettings, Rules, Verdict
from plantwatch.models.evaluation.scored_spans import EvaluationSpan, Evidence, ThresholdedScores

CHAMPION = "the champion"


@dataclass(frozen=True)
class Incumbent:
    """The champion, scored again on the test span."""

    untouched: ThresholdedScores
    injected: ThresholdedScores
    unseen: Flags
    """The test rows that are later than all the champion's training and calibration rows."""
    same_as: str | None = None
    """The candidate that is identical to the champion."""
    retuned_as: str | None = None
    """The candidate that differs from the champion only in its alarm settings."""
    outranked: frozenset[str] = frozenset()
    """The candidates that existed when the champion was chosen. Running the gate again must not undo that choice."""


@dataclass(frozen=True)
class Outcome:
    """The gate's decision: a verdict for each monitor, and which one should serve."""

    verdicts: dict[str, Verdict]
    winner: str | None
    """Of those that pass, the best on validation. It is never the champion itself."""
    baseline: str
    evidence: Evidence
    champion: Verdict | None = None
    """The champion under rules 1 and 2, where there is one."""
    replaces_on_injected_faults: bool = False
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
    """Apply the gate to every monitor.

    `incumbent` is the champion, or why it cannot be scored, or None if there is none.
    `served_rates` are the realised rates of monitors that alarm by another rule than the fixed rate.
    """
    rules = Rules(settings, settings.cap(fpr), seed, served_rates or {})
    champion, unseen = None, None
    is_newer = isinstance(incumbent, Incumbent) and not (test.untouched.truth.normal & incumbent.unseen).any()
    if is_newer:
        incumbent = "it has learnt from all the normal rows of the test span"
    if isinstance(incumbent, Incumbent):
        unseen = EvaluationSpan(
            test.untouched.with_entry(CHAMPION, incumbent.untouched),
            test.injected.with_entry(CHAMPION, incumbent.injected),
        ).only(incumbent.unseen)
        champion = rules.within_cap(CHAMPION, unseen) + rules.beats_baselines(CHAMPION, unseen)
    elif incumbent:
        champion = Verdict(False, [f"The champion cannot be scored: {incumbent.rstrip('.')}."])

    def against_champion(name: str) -> Verdict:
        if champion is None:
            return Verdict(True, ["There is no champion to beat."])
        if not isinstance(incumbent, Incumbent) or unseen is None:
            return Verdict(True, [f"The need to beat the champion is waived. {champion.reasons[0]}"])
        if name == incumbent.same_as:
            return Verdict(True, ["It is the champion."])
        if name == incumbent.retuned_as:
            return Verdict(
                True, ["It is the champion with new alarm settings, and does not compete with itself."]
            )
        if not champion.passed:
            why = (
                "is over the cap"
                if not rules.within_cap(CHAMPION, unseen).passed
                else "no longer beats both baselines"
            )
            return Verdict(True, [f"The need to beat the champion is waived: the champion itself {why}."])
        return rules.beats(name, CHAMPION, unseen.deciding, unseen.evidence)

    f1 = {name: validation.deciding.metrics(name).f1 for name in test.untouched.entries}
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
    replaces = bool(rival and champion and champion.passed and unseen and unseen.evidence == "injected")
    return Outcome(verdicts, winner, baseline, test.evidence, champion, replaces, is_newer, f1)
