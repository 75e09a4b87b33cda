"""Orion's sides, through its public interface and with its own defaults. They run in Orion's environment."""

# mypy: disable-error-code="import-not-found, import-untyped"

import numpy as np
import pandas as pd
import pkg_resources
import tensorflow as tf
from mlblocks import MLBlock
from numpy.lib.stride_tricks import sliding_window_view
from orion import Orion

from benchmarks.sides.compiled import keep_compiled_code
from benchmarks.sides.signal import ROWS, STEP_SECONDS, readings
from benchmarks.timing import Timing, timed

WINDOW = 100
STEP_WINDOWS = 64 * 5  # a batch for each of the five critic steps

# Orion finds its pipelines by entry points, whose loader would insist on the packages that we leave out.
pkg_resources.EntryPoint.require = lambda *_, **__: None
keep_compiled_code()


def tadgan_step() -> Timing:
    """An epoch that is one step long. The first builds and traces the graphs, and is not timed."""
    windows = sliding_window_view(readings(), WINDOW)[:STEP_WINDOWS, :, None]
    block = MLBlock("orion.primitives.tadgan.TadGAN", epochs=1, verbose=False)
    timing = timed(lambda: block.instance.fit(windows, windows), repeats=2)
    timing.note = (
        f"Orion computes in {tf.keras.backend.floatx()}, has more dropout, and gives each critic step a batch "
        "and a generator pass of its own. Its environment has TensorFlow for the CPU only."
    )
    return timing


def tadgan_intervals() -> Timing:
    """`detect` of the `tadgan` pipeline, untrained, after a short series has traced its graphs."""
    frame = pd.DataFrame({"timestamp": STEP_SECONDS * np.arange(ROWS), "value": readings()})
    changes = {
        "mlstars.custom.timeseries_preprocessing.time_segments_aggregate#1": {"interval": STEP_SECONDS},
        "orion.primitives.tadgan.TadGAN#1": {"epochs": 0},
    }
    orion = Orion("tadgan", changes)
    short = frame[: 3 * WINDOW]
    orion.fit(short)
    orion.detect(short)
    return timed(lambda: orion.detect(frame), repeats=1, warm_up=0)
