"""The papers' threshold rules and overlap F1, against values worked out by hand."""

import numpy as np
import pytest

from plantwatch.models.overlap import OverlapCounts, mean_f1, overlap_counts, pooled_f1
from plantwatch.models.published import pruned, top, windowed


def spikes(length, heights):
    scores = np.zeros(length)
    scores[list(heights)] = list(heights.values())
    return scores


def rows(flags):
    return np.flatnonzero(flags).tolist()


def flags(text):
    return np.array([mark == "#" for mark in text])


def test_the_windowed_rule_starts_from_the_interquartile_mean():
    # The middle half is zero and σ is 1.07, so the threshold is 4.28. From the mean it would be 4.42.
    scores = spikes(100, {20: 9.9, 60: 4.3})
    assert rows(windowed(scores, window=1, padding=0, least_drop=0)) == [20, 60]
    scores[60] = 4.2  # the threshold is now 4.26
    assert rows(windowed(scores, window=1, padding=0, least_drop=0)) == [20]


def test_the_windowed_rule_finds_a_small_peak_in_a_quiet_stretch():
    scores = spikes(300, {10: 100, 299: 1})
    assert rows(windowed(scores, padding=0)) == [10, 299]
    assert rows(windowed(scores, window=1, padding=0)) == [10]


def test_padding_flags_no_unscored_row():
    scores = spikes(300, {150: 5})
    assert rows(windowed(scores)) == list(range(100, 201))
    scores[151:153] = np.nan
    assert rows(windowed(scores, padding=3)) == [147, 148, 149, 150, 153]


def test_the_windowed_rule_prunes_below_the_last_big_drop():
    # The threshold is 4.72. Drops: 10 to 5.2 is 48%, 5.2 to 5 is 4%, and 5 to the unflagged 4.6 is 8%.
    scores = spikes(123, {10: 5, 30: 10, 50: 4.6, 70: 5.2})
    assert rows(windowed(scores, window=1, padding=0, least_drop=0)) == [10, 30, 70]
    assert rows(windowed(scores, window=1, padding=0)) == [30]
    assert rows(windowed(scores, window=1, padding=0, least_drop=0.07)) == [10, 30, 70]


def test_pruning_drops_the_first_weak_episode_and_all_after_it():
    # σ is 1.51 and the threshold 3.33. 5.8 is within 10% of 6, under 4σ = 6.05, and under 95% of 12.
    scores = spikes(100, {10: 4, 30: 12, 31: 3.5, 50: 5.8, 70: 6})
    assert rows(pruned(scores, least_drop=0)) == [10, 30, 31, 50, 70]
    assert rows(pruned(scores)) == [30, 31, 70]


@pytest.mark.parametrize("spared_by", [{"least_drop": 0.03}, {"peak_sigmas": 3}, {"peak_share": 0.4}])
def test_pruning_needs_all_three_conditions(spared_by):
    scores = spikes(100, {10: 4, 30: 12, 31: 3.5, 50: 5.8, 70: 6})
    assert rows(pruned(scores, **spared_by)) == [10, 30, 31, 50, 70]


def test_top_counts_scored_rows_and_splits_no_tie():
    scores = np.array([np.nan, 3, 9, np.nan, 1, 7, 3])
    assert [rows(top(scores, share)) for share in (0, 0.2, 0.4, 0.6)] == [[], [2], [2, 5], [2, 5]]
    assert rows(top(scores, 1)) == [1, 2, 4, 5, 6]


@pytest.mark.parametrize("rule", [windowed, pruned, top])
@pytest.mark.parametrize("scores", [[], [1.0], [np.nan] * 5, [0.1] * 200, [np.nan, *[0.7] * 99]])
def test_no_rule_flags_an_empty_or_flat_series(rule, scores):
    assert rule(np.array(scores)).tolist() == [False] * len(scores)


def test_overlap_counts_episodes():
    truth = flags(".###..#.#...##....")
    alarm = flags("##.#..###.#....##.")
    counts = overlap_counts(alarm, truth)
    assert counts == OverlapCounts(true_positives=3, false_positives=2, false_negatives=1)
    assert counts.f1 == pytest.approx(6 / 9)


def test_no_episode_crosses_recordings():
    truth, alarm = flags(".#...."), flags(".####.")
    assert overlap_counts(alarm, truth) == OverlapCounts(1, 0, 0)
    assert overlap_counts(alarm, truth, np.array([0, 0, 0, 1, 1, 1])) == OverlapCounts(1, 1, 0)


def test_pooling_and_averaging_differ():
    counts = [OverlapCounts(1, 0, 0), OverlapCounts(1, 4, 2), OverlapCounts(0, 0, 0)]
    assert pooled_f1(iter(counts)) == pytest.approx(4 / 10)
    assert mean_f1(iter(counts)) == pytest.approx((1 + 1 / 4) / 2)
    assert pooled_f1([]) == mean_f1([]) == 0
