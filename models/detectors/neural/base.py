"""The base class of the neural detectors, with their one training loop."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from plantwatch.models.core.arrays import Floats, Tensors
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.detectors.base import WindowDetector
from plantwatch.models.detectors.neural.batches import as_batch, feed
from plantwatch.models.detectors.neural.checkpoints import TrainingRun
from plantwatch.models.detectors.neural.determinism import seeded
from plantwatch.models.detectors.neural.mixed_precision import autocast, can_mix, full_precision
from plantwatch.models.detectors.neural.settings import NeuralSettings as NeuralSettings
from plantwatch.models.timeseries.training_data import Rows, Training
from plantwatch.models.timeseries.windows import window_starts

Losses = dict[str, Tensor]
Optimizers = dict[str, Optimizer]

REPORTS = 50
SMALL_NETWORK = 3e6  # weights times the rows of a window
VALIDATION_WINDOWS = 256


N = TypeVar("N", bound=NeuralSettings)
M = TypeVar("M", bound=nn.Module)


class NeuralDetector(WindowDetector[N], Generic[N, M]):
    """A sliding-window detector with a torch network.

    A subclass writes `build`, `optimizers`, `train_step` and `examine`. Batches are float32 tensors of shape
    [windows, length, sensors] on the network's device.
    """

    network: M

    @abstractmethod
    def build(self) -> M:
        """Return an untrained network. Its parameters and buffers must hold all that scoring needs."""

    @abstractmethod
    def optimizers(self) -> Optimizers:
        """Return the optimisers of `self.network`, by name."""

    @abstractmethod
    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        """Update the network once, and return the losses by name. `step` counts from 0.

        Read no value back from the device here: that would make each step wait for a GPU.
        """

    @abstractmethod
    def examine(self, batch: Tensor) -> tuple[Tensor, Tensor | None]:
        """Return each window's expected last row [windows, sensors], and its extras [windows, extras] or None.

        Runs in evaluation mode without gradients, and draws no random numbers.
        """

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        """Return the network's internal values for a batch, under the keys that `inspect` describes."""
        return {}

    def epoch_losses(self, validation: Tensor) -> Losses:
        """Return one named loss on held-out windows, or none. Training keeps the weights with the lowest."""
        return {}

    def prepare_scoring(self) -> None:
        """Called after the network is trained, loaded or moved. Build any faster form of it here."""

    @property
    def device(self) -> torch.device:
        return next(self.network.parameters()).device

    def fit(self, training: Training) -> None:
        cure = f"Lower this detector's batch_size (now {self.settings.batch_size}) or window"
        with _explain_out_of_memory("training", cure), seeded(training.seed, torch.device(training.device)):
            self.network = self.build().to(training.device)
            with self._threads():
                self._train(training)
            self.network.eval()
            self.prepare_scoring()

    def _train(self, training: Training) -> None:
        steps, floor = self.settings.steps, self.to_batch(training.floor)
        validation = self.spread_windows([training.validation, training.calibration, training.fit])
        device, windows = self.device, feed(training)
        mixed = self.settings.mixed_precision and can_mix(self.network, device)
        run = TrainingRun(self.network, self.optimizers(), np.random.default_rng(training.seed))
        first_rates = [group["lr"] for group in _groups(run.optimizers)]
        run.resume(training.checkpoint)
        for done, losses in run.curve:
            training.progress(done, steps, losses)
        recent: defaultdict[str, list[Tensor]] = defaultdict(list)
        for step in range(run.steps_done, steps):
            if self.settings.anneal:
                for group, rate in zip(_groups(run.optimizers), first_rates, strict=True):
                    group["lr"] = rate * (1 + math.cos(math.pi * step / steps)) / 2
            # Drawn with replacement, so no batch is ever a single window, which batch normalisation refuses.
            chosen = run.random.integers(len(training.plan), size=max(2, self.settings.batch_size))
            batch = windows(chosen)
            noisy = batch + floor * torch.randn_like(batch)
            with autocast(device, mixed):
                for name, loss in self.train_step(noisy, run.optimizers, step).items():
                    recent[name].append(loss.detach().float())
            if (step + 1) % math.ceil(steps / REPORTS) and step + 1 < steps:
                continue
            losses = {name: torch.stack(values).mean().item() for name, values in recent.items()}
            recent.clear()
            _require_finite(losses, step + 1)
            self.network.eval()
            with torch.no_grad():
                for name, loss in self.epoch_losses(validation).items():
                    losses[name] = loss.item()
                    if losses[name] < run.lowest:
                        run.lowest, run.best = losses[name], deepcopy(self.network.state_dict())
            self.network.train()
            run.curve.append((step + 1, losses))
            run.keep(training.checkpoint)
            training.progress(step + 1, steps, losses)
        if run.best is not None:
            self.network.load_state_dict(run.best)

    def spread_windows(self, spans: list[Rows], most: int = VALIDATION_WINDOWS) -> Tensor:
        """Return up to `most` evenly spaced windows, from the first span that is long enough."""
        length = self.settings.window
        for rows in spans:
            starts = window_starts(rows.recording, length)
            if len(starts) > 1:
                break
        starts = starts[:: math.ceil(len(starts) / most)]
        return self.to_batch(rows.values[starts[:, None] + np.arange(length)])

    def to_batch(self, values: Floats) -> Tensor:
        """Copy readings to the network's device, in float32 and clipped to the input limit."""
        return as_batch(values).to(self.device)

    @contextmanager
    def scoring(self) -> Iterator[None]:
        """A context for every use of the trained network: no gradients, and full float32 precision."""
        with _explain_out_of_memory("scoring"), torch.no_grad(), full_precision(self.device), self._threads():
            yield

    @contextmanager
    def _threads(self) -> Iterator[None]:
        """Use one thread for a small network. More threads only wait for each other, above all on a busy machine."""
        before = torch.get_num_threads()
        if sum(weight.numel() for weight in self.network.parameters()) * self.settings.window < SMALL_NETWORK:
            torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(before)

    def judge(self, windows: Floats) -> Floats:
        with self.scoring():
            expected, extras = self.examine(self.to_batch(windows))
        residuals = windows[:, -1] - expected.cpu().numpy()
        return residuals if extras is None else np.hstack([residuals, extras.cpu().numpy()])

    def inspect(self, windows: Floats) -> Tensors:
        with self.scoring():
            return {name: part.cpu().numpy() for name, part in self.reveal(self.to_batch(windows)).items()}

    def tensors(self) -> Tensors:
        return {name: tensor.contiguous().cpu().numpy() for name, tensor in self.network.state_dict().items()}

    def restore(self, tensors: Tensors) -> None:
        with torch.random.fork_rng(devices=[]):
            self.network = self.build()
        self.network.load_state_dict({name: torch.tensor(array) for name, array in tensors.items()})
        self.network.eval()
        self.prepare_scoring()

    def move_to(self, device: str) -> None:
        with _explain_out_of_memory("loading the network"):
            self.network.to(device)
            self.prepare_scoring()


def adam(parts: Iterable[nn.Module], rate: float, momentum: float = 0.9) -> Optimizer:
    """Return Adam for the modules `parts`. It is fused where possible, which speeds up small networks."""
    weights = [weight for part in parts for weight in part.parameters()]
    return torch.optim.Adam(weights, rate, (momentum, 0.999), fused=weights[0].device.type in ("cpu", "cuda"))


def descend(optimizer: Optimizer, loss: Tensor, keep_graph: bool = False) -> None:
    """Take one gradient step on `loss`. Only the optimiser's own parameters get gradients."""
    optimizer.zero_grad()
    with autocast(loss.device, enabled=False):  # which is meant for forward passes alone
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        loss.backward(inputs=weights, retain_graph=keep_graph)
        optimizer.step()


@contextmanager
def _explain_out_of_memory(doing: str, cure: str = "Choose a smaller preset") -> Iterator[None]:
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise PlantwatchError(
            f"The GPU ran out of memory while {doing}. {cure}, stop other programs that use the GPU, "
            "or set device to cpu."
        ) from error


def _groups(optimizers: Optimizers) -> list[dict[str, Any]]:
    return [group for optimizer in optimizers.values() for group in optimizer.param_groups]


def _require_finite(losses: dict[str, float], step: int) -> None:
    for name, loss in losses.items():
        if not math.isfinite(loss):
            raise PlantwatchError(
                f"Training stopped: the {name} loss was no longer finite by step {step}. "
                "Lower this detector's learning_rate."
            )
