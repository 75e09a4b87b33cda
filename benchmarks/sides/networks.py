"""Our networks at work, on a GPU if there is one. Each timed call ends by reading a result back from it."""

from collections import defaultdict
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import nn

from benchmarks.sides.signal import ROWS, STEP_SECONDS, readings
from benchmarks.timing import Timing, threads, timed
from plantwatch.models import Monitor, published
from plantwatch.models.core.arrays import episodes
from plantwatch.models.core.devices import choose_device
from plantwatch.models.detectors.factory import detector_settings, make_detector
from plantwatch.models.detectors.neural.base import NeuralDetector
from plantwatch.models.scoring.scorer import BEAT_BATCH

DEVICE = choose_device("auto")
BEAT = 320
SEARCH_SENSORS = 51


def tadgan_step() -> Timing:
    """The `paper` preset has Orion's sizes, except that our critic on latent vectors is the larger."""
    detector = untrained("tadgan", "paper", 1)
    detector.network.train()
    settings, optimizers = detector.settings, detector.optimizers()
    windows = sliding_window_view(readings(), settings.window)[: settings.batch_size, :, None]
    return timed_on_device(
        lambda: detector.train_step(detector.to_batch(windows), optimizers, 0)["cycle"].item(),
        "Ours computes in float32, and its five critic steps share one batch and one generator pass.",
        repeats=5,
    )


def tadgan_intervals(**changed: int) -> Timing:
    """From a frame to the times of its anomalies, after one training step: the weights do not alter the work."""
    times = pd.date_range("2025-01-01", periods=ROWS, freq=f"{STEP_SECONDS}s")
    frame = pd.DataFrame({"value": readings()}, index=times)
    settings = {"steps": 1, "score": "dtw_critic", **changed}
    monitor = Monitor.fit(frame[:1000], "tadgan", preset="paper", settings=settings, device=DEVICE)

    def intervals() -> list[tuple[pd.Timestamp, pd.Timestamp]]:
        flags = published.windowed(monitor.look_back(frame).to_numpy(), window=0.33, step=0.033)
        return [(times[rows.start], times[rows.stop - 1]) for rows in episodes(flags)]

    return timed_on_device(
        intervals,
        "Both sides scale the series, pass 100-row windows through encoder, generator and critic, multiply the DTW "
        "error by the critic's score, and threshold in sliding windows. Orion reconstructs every window, and ours "
        "those at `offline_stride`. Over the windows that hold a row, ours takes the mean reconstruction and the "
        "critic's median; Orion takes the median and a kernel density's mode. Neither time includes imports or "
        "training; both peaks do.",
    )


def beatgan_scoring() -> Timing:
    """Beats to their errors, in the batches that the scorer uses."""
    detector = untrained("beatgan", "paper", 1, beat=BEAT)
    batches = readings(8 * BEAT_BATCH * BEAT).reshape(8, BEAT_BATCH, BEAT, 1)
    return timed_on_device(
        lambda: [beats - detector.inspect(beats)["reconstruction"] for beats in batches],
        f"A beat is {_beat_operations() / 1e6:.1f} MFLOP, counted on the layers as they are published.",
        repeats=5,
        units=8 * BEAT_BATCH,
    )


def matrix_multiply() -> Timing:
    """The time of a beat's operations at the best rate of any size, in any library that torch or NumPy brings."""
    operations = _beat_operations()
    found: dict[str, list[Timing]] = defaultdict(list)
    for size in (1024, 2048) if DEVICE == "cpu" else (4096, 8192):
        for library, work in _multiplications(size).items():
            found[library].append(timed_on_device(work, units=2 * size**3 / operations))
    seconds = attrgetter("cpu" if DEVICE == "cpu" and threads() == 1 else "wall")
    each = {library: min(timings, key=seconds) for library, timings in found.items()}
    rates = ", ".join(f"{library} {operations / seconds(each[library]) / 1e9:.0f}" for library in each)
    best = min(each.values(), key=seconds)
    best.note = f"The ratio is to the fastest of these, in GFLOPS: {rates}."
    return best


def latent_search(name: str, batched: bool) -> Timing:
    """Time the `cpu` preset's residuals on 51 sensors, for a whole recording at once or for window after window."""
    detector = untrained(name, "cpu", SEARCH_SENSORS)
    count = 2048 if batched else 64
    values = np.stack(
        [readings(count + detector.warm_up_rows, seed) for seed in range(SEARCH_SENSORS)], axis=1
    )
    if batched:
        return timed_on_device(lambda: detector.residuals(values), units=count)
    windows = np.concatenate(detector.batches(values))
    return timed_on_device(lambda: [detector.judge(window[None]) for window in windows], units=count)


def untrained(name: str, preset: str, sensors: int, beat: int | None = None) -> NeuralDetector[Any, Any]:
    detector = make_detector(name, detector_settings(name, preset, {}, beat), sensors)
    assert isinstance(detector, NeuralDetector)
    torch.manual_seed(0)
    detector.network = detector.build().eval()
    detector.move_to(DEVICE)
    return detector


def _beat_operations() -> int:
    """Count the floating-point operations of the encoder and the decoder for one beat."""
    network, counts = untrained("beatgan", "paper", 1, beat=BEAT).network, []

    def count(layer: Any, given: tuple[torch.Tensor], made: torch.Tensor) -> None:
        ticks = 1 if isinstance(layer, nn.Linear) else min(given[0].shape[-1], made.shape[-1])
        counts.append(2 * layer.weight.numel() * ticks)

    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv1d | nn.ConvTranspose1d):
            layer.register_forward_hook(count)
    encoder, beat = network.encoder, torch.zeros(1, 1, BEAT, device=DEVICE)
    network.decoder.body(encoder.head(encoder.body(beat).flatten(1)))
    return sum(counts)


def _multiplications(size: int) -> dict[str, Callable[[], object]]:
    matrix = torch.randn(size, size, device=DEVICE)
    found: dict[str, Callable[[], object]] = {"torch.mm": lambda: (matrix @ matrix)[0, 0].item()}
    if DEVICE == "cpu":
        first, second = matrix.numpy(), matrix.numpy().copy()
        found["NumPy"] = lambda: first @ second
        if torch.backends.mkldnn.is_available():
            blocked = matrix.to_mkldnn()
            found["oneDNN"] = lambda: nn.functional.linear(blocked, blocked)
    return found


def timed_on_device(work: Callable[[], object], note: str = "", repeats: int = 3, units: float = 1) -> Timing:
    timing = timed(work, repeats, units=units)
    timing.note, timing.device = note, "cpu" if DEVICE == "cpu" else torch.cuda.get_device_name()
    return timing
