"""The promotion gate: a candidate must be within the false-alarm cap, and beat both baselines and the champion.

Only the validation span chooses among the candidates that pass. A candidate's validation score is its F1 on the
logged incidents. With fewer than three, each of them gives a third of the weight, and its F1 on injected faults
makes up the rest.

The highest score wins, with one exception. A small lead on validation is mostly noise, and each single detector is
blind to some kind of fault. So a candidate that combines detectors (`ensemble`) is preferred, unless another has
the higher score in `gate.confidence` of the resamples of the validation span.

The champion is scored again on the test rows that are later than all it learnt from. It is sound until it is over
the cap, or a baseline beats it. It need not win again at each run. If it is not sound, candidates need not beat it
and the decision says so; with no successor it stays, with a warning. That rule is also waived, with a warning, if
the champion's sensors or time step differ from the data's. Files that cannot be read waive nothing: the run fails.

Incidents that began as the champion's own alarms favour it, so the decision counts them apart. A candidate may beat
the champion with them or without them. If no other incident is left, injected faults decide. An incident is the
champion's own if it overlaps a line with the note `alarm of DETECTOR`, as `retrain` writes it, in `suspects.csv` or
the incident log.

The champion does not compete with itself: with new `alarm` settings it need only be within the cap and beat the
baselines. Running the gate again on the same monitors does not overturn the choice between them.

With no champion a baseline serves: of those within the cap, the better on validation. If neither is, the quieter
one serves, with a warning.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.errors import counted
from plantwatch.models.detectors import BASELINES
from plantwatch.models.detectors.ensemble.members import ENSEMBLE
from plantwatch.models.evaluation.bootstrap import Bootstrap
from plantwatch.models.evaluation.gate_record import Proof
from plantwatch.models.evaluation.gate_rules import ENOUGH_INCIDENTS, Decision, GateSettings, Rules
from plantwatch.models.evaluation.metrics import incident_metrics
from plantwatch.models.evaluation.scored_spans import (
    EvaluationSet,
    EvaluationSpan,
    Evidence,
    ThresholdedScores,
)

CHAMPION = "the champion"
CANNOT_BE_SCORED = "The champion cannot be scored"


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
    own_alarms: Flags | None = None
    """The test rows of alarms that the champion raised before they were logged as incidents."""


@dataclass(frozen=True)
class Outcome:
    """The gate's decision on each monitor, and which one should serve."""

    decisions: dict[str, Decision]
    """The decisions, by detector. The name is that of the key in gate.json."""
    winner: str | None
    """Of those that pass, the first choice on validation. It is never the champion itself."""
    baseline: str
    """The baseline that serves while there is no champion."""
    evidence: Evidence
    validation_f1: dict[str, float]
    validation_score: dict[str, float]
    """What the choice between monitors goes by. See `_Choice`."""
    baseline_cap: Decision
    """`baseline` under rule 1. It fails only if both baselines do."""
    champion: Decision | None = None
    """Whether the champion is sound, if there is one."""
    replaces_on_injected_faults: bool = False
    """Whether the winner would replace a sound champion that it beat only on injected faults."""
    champion_is_newer: bool = False
    """Whether the data has shrunk, so that no row is left on which to compare with the champion."""

    @property
    def proof(self) -> Proof | None:
        """The winner's grade of proof, if there is a winner."""
        return self.decisions[self.winner].proof if self.winner else None

    @property
    def waiver(self) -> str | None:
        """What to tell the user if the winner was not compared with the champion, which cannot be scored."""
        if self.winner and self.champion and self.champion.reasons[0].startswith(CANNOT_BE_SCORED):
            return f"{self.champion.reasons[0]} So {self.winner} did not have to beat it."
        return None

    @property
    def baseline_warning(self) -> str | None:
        """What to tell the user if `baseline` serves although it is over the cap."""
        if not self.baseline_cap.failures:
            return None
        return (
            f"Neither baseline is within the cap. The quieter one, {self.baseline}, serves although it "
            f"{self.baseline_cap.failures[0]}. Expect many false alarms. Add more normal data, or log the "
            "incidents that are missing from the log."
        )


def decide(
    validation: EvaluationSpan,
    test: EvaluationSpan,
    fpr: float,
    settings: GateSettings,
    incumbent: Incumbent | str | None = None,
    seed: int = 0,
    served_rates: Mapping[str, float] | None = None,
    kinds: Mapping[str, str] | None = None,
) -> Outcome:
    """Apply the gate to every monitor. The result depends on the arguments alone.

    `test` decides which candidates pass, and `validation` chooses among them. Both must include the baselines.
    `incumbent` is the champion, or the reason that it cannot be scored, or None if there is no champion.
    `served_rates` are the realised rates of monitors that alarm by another rule than the fixed rate `fpr`.
    `kinds` gives the kind of detector of each monitor whose name is not its kind.
    """
    rules, names = Rules(test, fpr, settings, seed, served_rates or {}), list(test.untouched.entries)
    candidates = [name for name in names if name not in BASELINES]
    choice = _Choice(validation, kinds or {}, settings.confidence, seed)
    score = {name: choice.score(name) for name in names}
    baseline, baseline_decisions = _choose_baseline(rules, score)

    is_newer = isinstance(incumbent, Incumbent) and not (test.untouched.truth.normal & incumbent.unseen).any()
    if is_newer:
        incumbent = "it has learnt from all the normal rows of the test span"
    contest, champion = None, None
    if isinstance(incumbent, Incumbent):
        contest = _Contest.of(rules, incumbent)
        champion = contest.champion
        challenges = {name: contest.challenge(name) for name in candidates}
    else:
        reason = "There is no champion to beat."
        if incumbent:
            champion = Decision(False, [f"{CANNOT_BE_SCORED}: {incumbent.rstrip('.')}."])
            reason = f"The need to beat the champion is waived. {champion.reasons[0]}"
        challenges = {name: _Challenge(Decision(True, [reason])) for name in candidates}

    merits = {name: rules.within_cap(name) + rules.beats_baselines(name, candidates) for name in candidates}
    decisions = baseline_decisions | {name: merits[name] + challenges[name].decision for name in candidates}
    passed = [name for name in candidates if decisions[name].passed]
    if contest and (own := contest.incumbent.same_as):
        is_defended = own in passed or contest.champion.passed
        settled = contest.incumbent.outranked if is_defended else frozenset()
        order = choice.ranked([own, *(name for name in candidates if name != own and merits[name].passed)])
        ahead = order[: order.index(own)]
        passed = [name for name in passed if name != own and (name not in settled or name in ahead)]
    winner = next(iter(choice.ranked(passed)), None)
    if winner and len(passed) > 1:
        decisions[winner] = Decision(True, [choice.reason(winner, passed)]) + decisions[winner]
    return Outcome(
        decisions={name: decisions[name] for name in names},
        winner=winner,
        baseline=baseline,
        evidence=test.evidence,
        validation_f1={name: validation.deciding.metrics(name).f1 for name in names},
        validation_score=score,
        baseline_cap=rules.within_cap(baseline),
        champion=champion,
        replaces_on_injected_faults=winner is not None and challenges[winner].evidence == "injected",
        champion_is_newer=is_newer,
    )


@dataclass(frozen=True)
class _Choice:
    """The choice among the candidates that pass, by the rule above. It sees only the validation span."""

    validation: EvaluationSpan
    kinds: Mapping[str, str]
    confidence: float
    seed: int

    def score(self, name: str) -> float:
        """F1 on the logged incidents. If they are fewer than three, injected faults make up the weight."""
        return sum(weight * copy.metrics(name).f1 for weight, copy in self._weighted_copies())

    def ranked(self, names: Sequence[str]) -> list[str]:
        """`names`, first choice first. A tie keeps the given order."""
        by_score = sorted(names, key=self.score, reverse=True)
        combined = next((name for name in by_score if self._is_combined(name)), None)
        if combined is None:
            return by_score
        to_beat, leaders = self._resampled(combined), by_score[: by_score.index(combined)]
        better = [name for name in leaders if (self._resampled(name) > to_beat).mean() >= self.confidence]
        return list(dict.fromkeys([*better, combined, *by_score]))

    def reason(self, winner: str, passed: Sequence[str]) -> str:
        """Why `winner` was chosen among those that `passed`."""
        best = max(passed, key=self.score)
        if self.score(winner) >= self.score(best):
            return f"Of the {len(passed)} candidates that pass, it is the best on validation."
        why = "it combines several detectors" if self._is_combined(winner) else "its own lead is clear"
        return (
            f"On validation {best} has the higher F1, {self.score(best):.2f} against {self.score(winner):.2f}, but no "
            f"clear lead over the combined detector. This one is chosen because {why}."
        )

    def _is_combined(self, name: str) -> bool:
        return self.kinds.get(name, name) == ENSEMBLE

    def _weighted_copies(self) -> list[tuple[float, EvaluationSet]]:
        weight = min(1, len(self.validation.untouched.truth.incidents) / ENOUGH_INCIDENTS)
        return [(weight, self.validation.untouched), (1 - weight, self.validation.injected)]

    def _resampled(self, name: str) -> Floats:
        """`score` in each resample. The seed makes the resamples the same for every monitor."""
        logged, injected = (
            weight * Bootstrap(copy.truth, self.seed).f1(copy.entries[name].alarm)
            for weight, copy in self._weighted_copies()
        )
        return logged + injected


def _choose_baseline(rules: Rules, score: Mapping[str, float]) -> tuple[str, dict[str, Decision]]:
    """Of the baselines within the cap, the best on validation. If there is none, the one with the lower rate."""
    caps = {name: rules.within_cap(name) for name in BASELINES}
    within = [name for name in BASELINES if caps[name].passed]
    if len(within) == len(BASELINES):
        why = "it is the better on validation"
    else:
        why = "only it is within the cap" if within else "neither is within the cap, and it alarms less"
    chosen = max(within, key=score.__getitem__) if within else min(BASELINES, key=rules.rate)
    choice = f"Of the two baselines, {chosen} serves while there is no champion, because {why}."
    return chosen, {
        name: Decision(False, ["A baseline is never promoted.", *caps[name].reasons, choice])
        for name in BASELINES
    }


@dataclass(frozen=True)
class _Challenge:
    """A candidate under rule 3."""

    decision: Decision
    evidence: Evidence | None = None
    """What it was compared with the champion on. None if no comparison was needed."""


@dataclass(frozen=True)
class _Contest:
    """Rule 3: a candidate must beat a sound champion, on the test rows that the champion has not learnt from."""

    incumbent: Incumbent
    champion: Decision
    """Whether the champion is sound."""
    unseen: Rules
    independent: Rules
    """`unseen` without the incidents that began as the champion's own alarms."""

    @classmethod
    def of(cls, rules: Rules, incumbent: Incumbent) -> "_Contest":
        span = EvaluationSpan(
            rules.span.untouched.with_entry(CHAMPION, incumbent.untouched),
            rules.span.injected.with_entry(CHAMPION, incumbent.injected),
        ).only(incumbent.unseen)
        kept = incumbent.unseen.copy()
        for rows in span.untouched.truth.incidents:
            kept[rows] = incumbent.own_alarms is None or not incumbent.own_alarms[rows].any()
        unseen = replace(rules, span=span)
        independent = replace(rules, span=replace(span, untouched=span.untouched.only(kept)))
        return cls(incumbent, unseen.is_sound(CHAMPION), unseen, independent)

    def challenge(self, name: str) -> _Challenge:
        if name == self.incumbent.same_as:
            reason = "It is the champion."
        elif name == self.incumbent.retuned_as:
            reason = "It is the champion with new alarm settings, and does not compete with itself."
        elif not self.champion.passed:
            reason = f"The need to beat the champion is waived: the champion {self.champion.failures[0]}."
        else:
            return self._compare(name)
        return _Challenge(Decision(True, [reason]))

    def _compare(self, name: str) -> _Challenge:
        """Incidents that began as the champion's alarms can count for the candidate, but never against it."""
        rules, recorded = self.unseen, self.unseen.span.untouched
        decision = rules.beats(name, CHAMPION, rules.span.evidence)
        own = recorded.truth.only(~self.independent.span.untouched.truth.faulty)
        if own.incidents:
            found = incident_metrics(recorded.entries[name].alarm, own).incidents_found
            incidents = counted(len(own.incidents), "logged incident")
            note = f"{incidents} began as the champion's own alarms. It finds {found}"
            if decision.passed:
                note += ", and wins even with them counted."
            else:
                note += ". They favour the champion, so the next comparison leaves them out."
                rules = self.independent
                decision = rules.beats(name, CHAMPION, rules.span.evidence)
            decision = Decision(True, [note]) + decision
        return _Challenge(decision, rules.span.evidence)
