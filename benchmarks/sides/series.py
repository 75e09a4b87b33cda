"""Images and the DTW error, ours and those of pyts. Each side imports only its own library."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.sides.compiled import keep_compiled_code
from benchmarks.sides.signal import readings
from benchmarks.timing import Timing, timed

IMAGE_SIZE = 64  # T2IVAE's published size
IMAGE_BATCH = 128
REACH = 5

WINDOWS = sliding_window_view(readings(2048 + IMAGE_SIZE - 1), IMAGE_SIZE).copy()
BATCHES = np.split(WINDOWS, len(WINDOWS) // IMAGE_BATCH)


def images() -> Timing:
    import torch

    from plantwatch.models.core.devices import choose_device
    from plantwatch.models.detectors.t2ivae.network import as_images

    device = choose_device("auto")

    def work() -> None:
        for batch in BATCHES:
            as_images(torch.from_numpy(batch).float().to(device))
        if device != "cpu":
            torch.cuda.synchronize()

    timing = timed(work, repeats=10, units=len(WINDOWS))
    timing.device = "cpu" if device == "cpu" else torch.cuda.get_device_name()
    timing.note = (
        f"Both take {IMAGE_BATCH} windows at a time. Our images are float32, and those of pyts float64."
    )
    return timing


def pyts_images() -> Timing:
    keep_compiled_code()
    from pyts.image import GramianAngularField, RecurrencePlot

    field, plot = GramianAngularField(method="summation"), RecurrencePlot()

    def work() -> None:
        for batch in BATCHES:
            field.transform(batch)
            plot.transform(batch)

    return timed(work, repeats=10, units=len(WINDOWS))


def dtw_error() -> Timing:
    from plantwatch.models.offline import reconstruction_errors

    values, rebuilt = readings()[:, None], readings(seed=1)[:, None]
    return timed(lambda: reconstruction_errors.dtw_error(values, rebuilt, REACH), repeats=10)


def pyts_dtw_error() -> Timing:
    keep_compiled_code()
    from pyts.metrics import dtw

    padded = (np.pad(readings(seed=seed), REACH, mode="edge") for seed in (0, 1))
    values, rebuilt = (sliding_window_view(side, 2 * REACH + 1).copy() for side in padded)
    timing = timed(
        lambda: [dtw(first, second) for first, second in zip(values, rebuilt, strict=True)], repeats=2
    )
    timing.note = (
        f"pyts takes one pair of {2 * REACH + 1}-row curves at a time, and pays for a call each time."
    )
    return timing
