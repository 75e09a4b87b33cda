"""Seeded, repeatable training. It touches the CPU and the chosen GPU only, since another GPU may be unusable."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
from torch import Tensor


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed torch for the block, and then give the caller's random state back."""
    with ExitStack() as undo:
        undo.callback(set_random_state, random_state(device), device)
        torch.default_generator.manual_seed(seed)
        if device.type == "cuda":
            with torch.cuda.device(device):
                torch.cuda.manual_seed(seed)
            undo.enter_context(cudnn_switches(deterministic=True, benchmark=False))
        yield


def random_state(device: torch.device) -> list[Tensor]:
    """The state of the CPU's generator, and then that of `device` if it is a GPU."""
    return [torch.get_rng_state(), *([torch.cuda.get_rng_state(device)] if device.type == "cuda" else [])]


def set_random_state(state: list[Tensor], device: torch.device) -> None:
    torch.set_rng_state(state[0])
    if device.type == "cuda" and len(state) > 1:
        torch.cuda.set_rng_state(state[1], device)


@contextmanager
def cudnn_switches(**switches: bool) -> Iterator[None]:
    """Set only these switches for the block. `cudnn.flags` sets all, and fails once `fp32_precision` was used."""
    with ExitStack() as undo:
        for name, value in switches.items():
            undo.callback(setattr, torch.backends.cudnn, name, getattr(torch.backends.cudnn, name))
            setattr(torch.backends.cudnn, name, value)
        yield
