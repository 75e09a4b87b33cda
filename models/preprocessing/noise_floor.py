"""The noise floor: the least noise that is assumed for each sensor, from the resolution of its readings.

A model trained on nine decimals learns relations that an export with two decimals cannot keep, and then alarms
on most normal rows. So the floor is the coarsest resolution that each sensor has been seen to have.

Only rows before the test span count, and a state or a constant gets a small positive floor. The floor acts on the
inputs, as ridge or as noise in training, as well as in the whitening.
"""

import numpy as np

from plantwatch.models.core.arrays import Floats

BLOCK = 24  # readings that all fit a coarser grid than their own by chance: at most one block in 10**12
GRIDS = 10.0 ** np.arange(-6, 1)
MAX_BLOCKS = 2000
STATE_SHARE, MAX_STATES = 0.01, 8
MIN_SHARE = 1e-4


def noise_floor(readings: Floats) -> float:
    """From one sensor's readings to a positive standard deviation, in its own units."""
    column = readings[~np.isnan(readings)]
    low, high = column.min(), column.max()
    if low == high:  # any change of a constant sensor is abnormal, unless it is only in the last digits
        return max(1e-3 * abs(low), 0.01 * _resolution(column[None, :1]))
    if ((column == low) | (column == high)).all():  # on and off: exact, however it is written
        return STATE_SHARE * min(high - low, 1.0)
    if high - low < MAX_STATES and (column % 1 == 0).all():  # such as a valve's shut, moving and open
        return STATE_SHARE
    changes = column[1:][np.diff(column) != 0]
    size = min(BLOCK, len(changes))
    blocks = changes[len(changes) % size :].reshape(-1, size)
    spread = np.unique(np.linspace(0, len(blocks) - 1, MAX_BLOCKS).astype(int))
    low, high = np.quantile(changes, [0.01, 0.99])
    return max(_resolution(blocks[spread]), MIN_SHARE * (high - low), 1e-12)


def _resolution(blocks: Floats) -> float:
    """The coarsest decimal grid on which all readings of some block lie."""
    for grid in GRIDS[::-1]:
        counts = blocks / grid
        # The tolerance lets in decimals that have been through float32, but never a grid wider than itself.
        fits = np.abs(counts - np.round(counts)) <= np.minimum(1e-7 * np.abs(counts), 0.02)
        if (fits.all(axis=1) & (np.abs(counts).max(axis=1) < 1e12)).any():
            return float(grid)
    return 0.0
