"""TadGAN's errors over a whole recording, against values worked out by hand."""

import numpy as np

from plantwatch.models.offline import reconstruction_errors
from plantwatch.models.offline.reconstruction_errors import dtw


def column(*values):
    return np.array(values, dtype=float)[:, None]


def test_overlapping_reconstructions_are_averaged_across_batches():
    windows = np.array([[1.0, 2, 3], [4, 5, 6], [7, 8, 9]])[:, :, None]
    found = reconstruction_errors.mean_of_windows([windows[:2], windows[2:]], (5, 1))
    np.testing.assert_allclose(found, column(1, 3, 5, 7, 9))


def test_a_row_takes_the_median_of_the_windows_that_hold_it():
    np.testing.assert_allclose(
        reconstruction_errors.median_of_windows(np.array([1, 9, 2, 4]), 3), [1, 5, 2, 4, 3, 4]
    )


def test_areas_of_opposite_sign_cancel():
    gap = column(0, 0, 4, -4, 0, 0)
    np.testing.assert_allclose(reconstruction_errors.area_error(gap, 0 * gap, 1), [0, 1, 1, 1, 1, 0])
    np.testing.assert_allclose(reconstruction_errors.area_error(0 * gap + 3, 0 * gap, 2), 3)


def test_dtw_forgives_a_delay_that_the_point_error_does_not():
    pulse = column(0, 0, 0, 0, 2, 0, 0, 0, 0)
    late = np.roll(pulse, 1)
    assert reconstruction_errors.point_error(pulse, late)[4] == 2
    assert reconstruction_errors.dtw_error(pulse, late, 3)[4] == 0
    assert reconstruction_errors.dtw_error(pulse, 0 * pulse, 1).tolist() == [0, 0, 0, 2, 2, 2, 0, 0, 0]


def test_sensors_share_one_path_and_pairs_do_not_mix():
    first, second = np.array([[[0.0, 0], [1, 0], [1, 1]]]), np.array([[[0.0, 0], [0, 1], [1, 1]]])
    sizes = np.arange(6000.0)[:, None, None]  # more than one batch
    np.testing.assert_allclose(dtw(sizes * first, sizes * second), sizes.ravel() * np.sqrt(2))


def test_smoothing_is_centred_and_keeps_gaps():
    scores = np.array([np.nan, 0, 0, 0, 6, 0, 0, 0, 0, 3])
    np.testing.assert_allclose(
        reconstruction_errors.smoothed(scores, 0.3), [np.nan, 0, 0, 2, 2, 2, 0, 0, 1, 1.5]
    )
    np.testing.assert_allclose(reconstruction_errors.smoothed(scores, 0), scores)
