"""Training checkpoints. A resumed training gives the same weights as one that never stopped."""

import io
import math
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.optim import Optimizer

from plantwatch.models.core.files import replacing
from plantwatch.models.detectors.neural.determinism import random_state, set_random_state

CHECKPOINT_SECONDS = 5


@dataclass
class TrainingRun:
    """The state of a training in progress."""

    network: nn.Module
    optimizers: dict[str, Optimizer]
    random: np.random.Generator
    curve: list[tuple[int, dict[str, float]]] = field(default_factory=list)
    """The steps done and the mean losses, at each report."""
    lowest: float = math.inf
    best: dict[str, Any] | None = None
    """The weights that gave the `lowest` loss on held-out windows."""
    _kept_at: float = field(default_factory=time.monotonic)

    @property
    def steps_done(self) -> int:
        return self.curve[-1][0] if self.curve else 0

    @property
    def _device(self) -> torch.device:
        return next(self.network.parameters()).device

    def keep(self, file: Path | None) -> None:
        """Write a checkpoint to `file`, at most once in CHECKPOINT_SECONDS."""
        if file is None or time.monotonic() - self._kept_at < CHECKPOINT_SECONDS:
            return
        state = {
            "network": self.network.state_dict(),
            "optimizers": {name: optimizer.state_dict() for name, optimizer in self.optimizers.items()},
            "random": self.random.bit_generator.state,
            "torch_random": random_state(self._device),
            "progress": (self.curve, self.lowest, self.best),
        }
        packed = io.BytesIO()  # writing to a file, torch reports a full disk as an error of its own
        torch.save(state, packed)
        with replacing(file) as draft:
            draft.write_bytes(packed.getbuffer())
        self._kept_at = time.monotonic()

    def resume(self, file: Path | None) -> None:
        """Load the checkpoint in `file`, if there is a readable one."""
        if file is None or not file.exists():
            return
        try:
            state = torch.load(file, map_location="cpu", weights_only=True)
        except (RuntimeError, EOFError, OSError):  # cut short by a power failure: start again
            return
        self.network.load_state_dict(state["network"])
        for name, optimizer in self.optimizers.items():
            optimizer.load_state_dict(state["optimizers"][name])
        self.random.bit_generator.state = state["random"]
        set_random_state(state["torch_random"], self._device)
        self.curve, self.lowest, self.best = state["progress"]
