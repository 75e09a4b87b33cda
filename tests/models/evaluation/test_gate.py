from dataclasses import replace

import numpy as np
import pytest

from plantwatch.models.evaluation.bootstrap import Bootstrap
from plantwatch.models.evaluation.circular_shift import shift_p_value
from plantwatch.models.evaluation.gate import Incumbent, decide
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.evaluation.scored_spans import EvaluationSet, EvaluationSpan, ThresholdedScores
from plantwatch.models.timeseries.history import INCIDENT, NORMAL, UNKNOWN

ROWS = 4000


def truth_with(incidents, length=40):
    labels = np.zeros(ROWS, dtype=int)
    for start in np.linspace(200, ROWS - 300, incidents).astype(int):
        labels[start : start + length] = 1
    return Labels(labels, np.zeros(ROWS, dtype=int))


def scorer(skill, rate=0.01, seed=0):
    """Scores are noise, raised by `skill` in incidents; the threshold lets `rate` of normal rows through."""

    def entry(truth):
        scores = np.random.default_rng(seed).normal(size=ROWS) + skill * truth.faulty
        return ThresholdedScores(scores, float(np.quantile(scores[truth.normal], 1 - rate)))

    return entry


def perfect(truth):
    return ThresholdedScores(truth.faulty.astype(float), 0.5)


def trials(incidents=8, on_injected=None, **candidates):
    scorers = {"cusum": scorer(2, seed=1), "arima": scorer(1, seed=2)} | candidates
    real, injected = truth_with(incidents), truth_with(15, 25)
    return EvaluationSpan(
        EvaluationSet(real, {name: make(real) for name, make in scorers.items()}),
        EvaluationSet(
            injected, {name: make(injected) for name, make in (scorers | (on_injected or {})).items()}
        ),
    )


def outcome(test, incumbent=None, validation=None, **settings):
    return decide(validation or test, test, 0.01, GateSettings(**settings), incumbent)


def champion(make, test, **more):
    return Incumbent(make(test.untouched.truth), make(test.injected.truth), np.ones(ROWS, dtype=bool), **more)


def reasons(found, name="new"):
    return " ".join(found.decisions[name].reasons)


def test_a_better_scorer_passes_and_baselines_never_do():
    found = outcome(trials(new=scorer(4)))
    assert (found.winner, found.baseline, found.evidence) == ("new", "cusum", "labelled")
    assert [name for name, verdict in found.decisions.items() if verdict.passed] == ["new"]


def test_a_perfect_scorer_passes_with_a_single_incident():
    found = outcome(trials(1, new=perfect))
    assert found.winner == "new"
    assert "1 logged incident:" in reasons(found)
    assert "15 injected faults" in reasons(found)


def test_few_incidents_need_the_injected_copy_too():
    lucky = {"new": scorer(0)}
    assert outcome(trials(2, lucky, new=perfect)).winner is None
    assert outcome(trials(3, lucky, new=perfect)).winner == "new"


def test_without_incidents_the_evidence_is_injected():
    found = outcome(trials(0, new=scorer(4)))
    assert (found.winner, found.evidence) == ("new", "injected")


def test_random_scores_that_alarm_more_often_are_refused():
    naive_wins = 0
    for seed in range(30):
        blind = {"cusum": scorer(0, 0.002, 100 + seed), "arima": scorer(0, 0.002, 200 + seed)}
        test = trials(new=scorer(0, 0.045, seed), **blind)
        entries = test.untouched.entries
        naive_wins += Bootstrap(test.untouched.truth, 0).compare(entries["new"], entries["cusum"]).wins >= 0.9
        assert outcome(test).winner is None
    assert naive_wins > 20  # so it is the comparison at the same rate that refuses them


def test_cusum_with_a_looser_threshold_is_refused():
    test = trials(new=scorer(2, 0.025, seed=1))
    entries = test.untouched.entries
    compared = Bootstrap(test.untouched.truth, 0).compare(entries["new"], entries["cusum"])
    assert compared.f1 > compared.other_f1
    assert compared.matched_wins == 0
    assert outcome(test, confidence=0.5).winner is None


def test_a_saturating_baseline_is_not_silenced_by_the_move():
    truth = truth_with(8)
    flat = np.where(truth.faulty | (np.arange(ROWS) < 30), 1.0, 0.0)
    found = Bootstrap(truth, 0).compare(scorer(2, 0.001)(truth), ThresholdedScores(flat, 1.0))
    assert (found.wins, found.matched_wins) == (1, 0)


def test_a_good_scorer_over_the_cap_is_refused():
    test = trials(new=scorer(6, 0.06))
    found = outcome(test)
    assert found.winner is None
    assert "over the cap of 5.0%" in reasons(found)


@pytest.mark.parametrize(("fpr", "cap"), [(0.001, 0.005), (0.01, 0.05), (0.05, 0.09)])
def test_the_cap(fpr, cap):
    assert GateSettings().cap(fpr) == pytest.approx(cap)
    assert GateSettings(max_fpr=0.2).cap(fpr) == 0.2


def test_a_tie_is_no_win():
    assert outcome(trials(cusum=perfect, new=perfect)).winner is None


def test_one_no_better_than_the_champion_is_refused():
    test = trials(new=scorer(4))
    found = outcome(test, champion(scorer(4, seed=7), test))
    assert found.winner is None
    assert "does not beat the champion" in reasons(found)
    assert outcome(test, champion(scorer(3, seed=7), test)).winner == "new"


def test_the_champion_is_compared_only_on_rows_that_it_has_not_learnt_from():
    test = trials(new=scorer(4))
    early = np.arange(ROWS) < ROWS / 2

    def knows_the_early_rows(truth):
        return ThresholdedScores(
            np.where(early, 9.0 * truth.faulty - 1, scorer(3.2, seed=7)(truth).scores), 2.4
        )

    incumbent = champion(knows_the_early_rows, test)
    assert outcome(test, incumbent).winner is None
    assert outcome(test, replace(incumbent, unseen=~early)).winner == "new"


@pytest.mark.parametrize(
    ("incumbent", "why"),
    [
        (scorer(9, 0.08), "the champion alarms on 8.0% of normal test rows, over the cap"),
        (scorer(1), "is beaten by cusum"),
        ("its files are gone", "are gone"),
    ],
)
def test_a_failing_champion_need_not_be_beaten(incumbent, why):
    test = trials(new=scorer(3))
    found = outcome(test, incumbent if isinstance(incumbent, str) else champion(incumbent, test))
    assert found.winner == "new"
    assert not found.champion.passed
    assert "waived" in reasons(found)
    assert why in reasons(found)


def test_the_champion_does_not_compete_with_itself():
    test = trials(new=scorer(4))
    same = outcome(test, champion(scorer(4), test, same_as="new"))
    assert (same.winner, same.decisions["new"].passed) == (None, True)
    assert outcome(test, champion(scorer(4, 0.02), test, retuned_as="new")).winner == "new"


def test_validation_chooses_among_those_that_pass():
    test, validation = trials(a=scorer(6), b=scorer(4)), trials(a=scorer(3), b=scorer(5), arima=scorer(4))
    found = outcome(test, validation=validation)
    assert (found.winner, found.baseline) == ("b", "arima")


def test_unseating_on_injected_faults_is_marked():
    for incidents, marked in ((0, True), (8, False)):
        test = trials(incidents, new=scorer(6))
        assert outcome(test, champion(scorer(3), test)).replaces_on_injected_faults == marked


def relabelled(test, starts):
    labels = np.zeros(ROWS, dtype=int)
    labels[starts[:, None] + np.arange(40)] = 1
    return replace(
        test, untouched=replace(test.untouched, truth=replace(test.untouched.truth, labels=labels))
    )


def test_nothing_passes_when_the_labels_are_meaningless():
    """The log names stretches in which nothing happened. The cap is lifted, so that it refuses no one."""
    test = trials(a=scorer(4), b=scorer(6, 0.03, seed=3), c=perfect)
    quiet = [row for row in range(ROWS - 40) if not test.untouched.truth.faulty[row : row + 40].any()]
    for seed in range(20):
        starts = np.random.default_rng(seed).choice(quiet, size=8)
        assert outcome(relabelled(test, starts), max_fpr=1).winner is None


def test_labels_that_meet_real_faults_only_by_luck_seldom_pass_anything():
    test = trials(a=scorer(4), c=perfect)
    draws = np.random.default_rng(0).integers(ROWS - 40, size=(60, 8))
    assert (
        np.mean([outcome(relabelled(test, starts), max_fpr=1).winner is not None for starts in draws]) <= 0.1
    )


def test_resampled_f1_by_hand():
    """One incident of four rows with three found, and one block of normal rows with one false alarm."""
    truth = Labels(np.array([0, 1, 1, 1, 1]), np.zeros(5, dtype=int))
    f1 = Bootstrap(truth, 0).f1(np.array([True, False, True, True, True]))
    np.testing.assert_allclose(f1, np.full(1000, 6 / 8))


def test_only_a_new_rival_unseats_a_champion_that_is_better_on_validation():
    test, validation = trials(a=scorer(3), b=scorer(6)), trials(a=scorer(6), b=scorer(3))
    incumbent = champion(scorer(3), test, same_as="a")
    assert outcome(test, incumbent, validation).winner == "b"
    assert outcome(test, replace(incumbent, outranked=frozenset("ab")), validation).winner is None


def test_the_cap_holds_for_the_threshold_rule_that_is_served():
    test = trials(new=scorer(4))
    found = decide(test, test, 0.01, GateSettings(), served_rates={"new": 0.17})
    assert found.winner is None
    assert "17.0% of normal test rows by its own threshold rule" in reasons(found)


def finding(share, rate=0.01):
    """Alarms on the first `share` of the rows of each incident: one share for all, or a list of them."""

    def entry(truth):
        scores = scorer(0, rate)(truth)
        found = np.where(truth.faulty, -9.0, scores.scores)
        for rows, part in zip(truth.incidents, np.resize(share, len(truth.incidents)), strict=True):
            found[rows.start : rows.start + round(part * (rows.stop - rows.start))] = 9
        return replace(scores, scores=found)

    return entry


def uneven_lead(on_injected=perfect):
    """The candidate is ahead of cusum in sum, but behind on two of the four incidents."""
    return trials(4, {"new": on_injected}, cusum=finding(0.5), new=finding([1, 0.2, 1, 0.2]))


def test_an_uneven_lead_is_likely_and_passes_only_where_that_is_enough():
    lenient, strict = outcome(uneven_lead()), outcome(uneven_lead(), proof="proven")
    assert (lenient.winner, lenient.proof) == ("new", "likely")
    assert "is likely, but not proven" in reasons(lenient)
    assert (strict.winner, strict.proof, strict.decisions["new"].proof) == (None, None, "likely")
    assert "not enough, because gate.proof is `proven`" in reasons(strict)


def test_a_clear_lead_is_called_proven_where_likely_would_do():
    found = outcome(trials(new=scorer(4)), proof="likely")
    assert found.proof == "proven"
    assert "lead over the baselines is proven" in reasons(found)


@pytest.mark.parametrize(
    ("test", "failure"),
    [
        (uneven_lead(scorer(0)), "is not clearly better than cusum on injected faults"),
        (trials(4, {"new": perfect}, cusum=finding(0.5), new=finding(0.4)), "is not ahead of cusum"),
        (
            trials(4, {"new": perfect}, cusum=finding(0), arima=finding(0), new=finding([0.025, 0, 0, 0])),
            "may meet the logged incidents only by chance",
        ),
    ],
)
def test_likely_needs_each_of_its_three_conditions(test, failure):
    found = outcome(test, proof="likely")
    assert (found.winner, found.decisions["new"].proof) == (None, None)
    assert found.decisions["new"].failures[0].startswith(failure)


def test_the_candidates_share_the_level_of_significance():
    test = uneven_lead()
    assert "The limit is 5%, shared among 1 candidate." in reasons(outcome(test))
    more = EvaluationSpan(
        *(copy.with_entry("other", scorer(0)(copy.truth)) for copy in (test.untouched, test.injected))
    )
    assert "shared among 2 candidates" in reasons(outcome(more))


def test_the_p_value_is_that_of_trying_every_shift():
    random = np.random.default_rng(0)
    labels = np.repeat(random.choice([NORMAL, NORMAL, INCIDENT, UNKNOWN], 30), 7)
    alarm, truth = random.random(210) < 0.2, Labels(labels, np.zeros(210, dtype=int))
    kept, faulty = alarm[labels != UNKNOWN], truth.faulty[labels != UNKNOWN]
    hits = np.array([(np.roll(kept, shift) & faulty).sum() for shift in range(len(kept))])
    assert shift_p_value(alarm, truth) == (hits >= hits[0]).mean()


def test_a_baseline_over_the_cap_is_taken_at_the_chosen_rate():
    test = trials(cusum=scorer(2, 0.06, seed=1), new=finding(0.45))
    cusum, truth = test.untouched.entries["cusum"], test.untouched.truth
    alarm = cusum.scores > np.sort(cusum.scores[truth.normal])[-37]  # 1% of the 3,680 normal rows is 36
    found, at_rate = outcome(test), 2 * (alarm & truth.faulty).sum() / (alarm.sum() + truth.faulty.sum())
    assert "cusum (over the cap at 6.0%, so taken at the threshold for 1%)" in reasons(found)
    assert f"against {at_rate:.2f} " in reasons(found)


def test_a_baseline_blocks_at_its_own_threshold_only_within_the_cap():
    def just_above_its_threshold(truth):
        noise = scorer(0, 0.04)(truth)
        return replace(noise, scores=np.where(truth.faulty, noise.threshold + 0.01, noise.scores))

    test = trials(cusum=just_above_its_threshold, new=finding(0.45))
    assert outcome(test).winner is None
    assert outcome(test, max_fpr=0.02).winner == "new"


def test_a_good_baseline_over_the_cap_still_blocks():
    assert outcome(trials(cusum=scorer(6, 0.6), new=scorer(3)), proof="likely").winner is None


@pytest.mark.parametrize(
    ("cusum_rate", "arima_rate", "serves", "is_warned"),
    [(0.01, 0.01, "cusum", False), (0.06, 0.04, "arima", False), (0.3, 0.1, "arima", True)],
)
def test_which_baseline_serves(cusum_rate, arima_rate, serves, is_warned):
    found = outcome(trials(cusum=scorer(4, cusum_rate), arima=scorer(1, arima_rate)), validation=trials())
    assert (found.baseline, found.baseline_warning is not None) == (serves, is_warned)


def test_a_champion_that_only_ties_with_a_baseline_is_sound_and_must_be_beaten():
    test = trials(4, {"new": perfect}, cusum=finding(0.5), new=finding([1, 0.2, 1, 0.2]))
    found = outcome(test, champion(finding(0.5), test), proof="likely")
    assert (found.champion.passed, found.winner) == (True, None)
    assert found.decisions["new"].failures == ["is not clearly better than the champion on logged incidents"]


def test_the_champions_own_alarms_give_no_weight_against_a_challenger():
    test = trials(new=finding(0.8))
    incumbent = champion(finding([1, 1, 1, 1, 1, 0.3, 0.3, 0.3]), test)
    own = np.isin(np.arange(ROWS), [rows.start for rows in test.untouched.truth.incidents[:5]])
    assert outcome(test, incumbent).winner is None
    found = outcome(test, replace(incumbent, own_alarms=own))
    assert found.winner == "new"
    assert "5 logged incidents began as the champion's own alarms" in reasons(found)
    assert "It beats the champion on 3 logged incidents" in reasons(found)


def test_if_all_incidents_are_the_champions_own_then_injected_faults_decide():
    for skill, winner in ((6, "new"), (2.8, None)):
        test = trials(8, {"new": scorer(skill)}, new=scorer(4))
        own = test.untouched.truth.faulty
        incumbent = replace(
            champion(scorer(3), test, own_alarms=own), untouched=perfect(test.untouched.truth)
        )
        found = outcome(test, incumbent)
        assert (found.winner, found.replaces_on_injected_faults) == (winner, winner is not None)


def test_a_deaf_monitor_passes_with_a_warning():
    test = trials(new=scorer(6, 0.001))
    assert outcome(test).winner == "new"
    assert "It may be deaf" in reasons(outcome(test))
    assert "deaf" not in reasons(outcome(trials(new=scorer(6))))
    delayed = trials(new=lambda truth: replace(scorer(6, 0.001)(truth), aims_at_rate=False))
    assert "deaf" not in reasons(outcome(delayed))


@pytest.mark.parametrize("incidents", [0, 1, 8])
def test_a_combined_detector_is_chosen_unless_another_is_clearly_better_on_validation(incidents):
    test = trials(single=perfect, ensemble=scorer(4))
    close = trials(incidents, single=finding([0.72, 0.4, 0.9, 0.9, 0.4]), ensemble=finding(0.65))
    found = outcome(test, validation=close)
    assert found.validation_score["single"] > found.validation_score["ensemble"]
    assert found.winner == "ensemble"
    assert "chosen because it combines several detectors" in reasons(found, "ensemble")
    clear = trials(incidents, single=finding(0.9), ensemble=finding(0.65))
    assert outcome(test, validation=clear).winner == "single"


def close_on_validation(combined="ensemble"):
    return trials(single=finding([1, 0.4]), **{combined: finding(0.65)})


def test_a_combined_detector_is_known_by_its_kind_and_must_pass():
    test, validation = trials(single=perfect, mix=scorer(4)), close_on_validation("mix")
    assert outcome(test, validation=validation).winner == "single"
    assert decide(validation, test, 0.01, GateSettings(), kinds={"mix": "ensemble"}).winner == "mix"
    failing = trials(single=perfect, ensemble=scorer(0))
    assert outcome(failing, validation=close_on_validation()).winner == "single"


def test_running_the_gate_again_keeps_the_combined_champion():
    test = trials(single=perfect, ensemble=scorer(3))
    incumbent = champion(scorer(3), test, same_as="ensemble", outranked=frozenset(["single", "ensemble"]))
    found = outcome(test, incumbent, close_on_validation())
    assert (found.decisions["single"].passed, found.winner) == (True, None)


def test_stray_alarms_prove_nothing_against_blind_baselines():
    test = trials(cusum=finding(0), arima=finding(0), new=finding(0.025, 0.03))
    assert "It beats cusum on 8 logged incidents" in reasons(outcome(test))
    assert outcome(test).decisions["new"].failures == ["may meet the logged incidents only by chance"]


def test_a_high_recall_is_proof_where_the_incidents_fill_the_span():
    truth = Labels((np.arange(ROWS) >= 800).astype(int), np.zeros(ROWS, dtype=int))
    entries = {"cusum": finding(0)(truth), "arima": finding(0)(truth), "new": finding(0.3, 0.002)(truth)}
    assert shift_p_value(entries["new"].alarm, truth) > 0.05
    assert outcome(replace(trials(new=perfect), untouched=EvaluationSet(truth, entries))).proof == "proven"


def test_candidates_share_the_level_of_the_shift_test_by_how_much_they_differ():
    """An incident of ten rows in a hundred. An alarm of ten rows meets it fully at one shift only."""
    rows = np.arange(100)
    truth = Labels.of(np.where(rows < 10, INCIDENT, NORMAL), 0 * rows)
    alarm, elsewhere = rows < 10, rows >= 90
    assert shift_p_value(alarm, truth) == shift_p_value(alarm, truth, [alarm, rows < 0]) == 0.01
    assert shift_p_value(alarm, truth, [elsewhere]) == 0.02
