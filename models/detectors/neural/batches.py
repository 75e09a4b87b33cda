"""Moves batches of training windows to the device, so that no training step waits for a copy."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from plantwatch.models.core.arrays import Floats, Ints
from plantwatch.models.detectors.neural.settings import INPUT_LIMIT
from plantwatch.models.timeseries.training_data import Training

ROOM_FOR_ROWS = 0.25  # of a GPU's free memory; the rest is for the network
COPY_CELLS = 2**22

Feed = Callable[[Ints], Tensor]
"""From indices into the window plan to those windows, [chosen, length, sensors], in float32 on the device."""


def as_batch(values: Floats) -> Tensor:
    """Return a float32 tensor on the CPU, clipped to ±INPUT_LIMIT."""
    return torch.from_numpy(
        np.clip(values, -INPUT_LIMIT, INPUT_LIMIT, out=np.empty(values.shape, np.float32))
    )


def feed(training: Training) -> Feed:
    """Return the source of training batches. The rows are kept on the GPU if they fit there."""
    device = torch.device(training.device)
    if (
        device.type == "cuda"
        and 4 * training.fit.values.size < ROOM_FOR_ROWS * torch.cuda.mem_get_info(device)[0]
    ):
        return resident_feed(training, device)
    return lambda chosen: _send(as_batch(training.windows(chosen)), device)


def resident_feed(training: Training, device: torch.device) -> Feed:
    """Return a source of batches that keeps all rows on the device. Each step sends only row numbers."""
    values, plan = training.fit.values, training.plan
    kept = torch.empty(values.shape, dtype=torch.float32, device=device)
    size = max(1, COPY_CELLS // values.shape[1])
    for start in range(0, len(values), size):
        kept[start : start + size] = _copy(values[start : start + size])
    two_state = _copy(training.two_state).to(device) if len(plan.patterns) > 1 else None

    def gather(chosen: Ints) -> Tensor:
        rows = plan.starts[chosen, None, None] + plan.patterns[plan.warps[chosen]]
        before, after = _send(torch.from_numpy(rows), device).unbind(1)
        windows = kept[before]
        if two_state is not None:
            windows = torch.where(two_state, windows, (windows + kept[after]) / 2)
        return windows.clamp_(-INPUT_LIMIT, INPUT_LIMIT)

    return gather


def _copy(values: NDArray[np.generic]) -> Tensor:
    """Copy an array to a tensor, because torch cannot share a read-only array."""
    return torch.from_numpy(np.array(values))


def _send(tensor: Tensor, device: torch.device) -> Tensor:
    """Copy through pinned memory. A copy from pageable memory would wait for all work that the GPU has queued."""
    return (tensor.pin_memory() if device.type == "cuda" else tensor).to(device, non_blocking=True)
