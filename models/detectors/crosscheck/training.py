"""The networks of `crosscheck`, and their training. None sees the present readings of the sensors it predicts."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.crosscheck.settings import (
    CENTRED_LIMIT,
    MAX_LOG_SPREAD,
    MIN_LOG_SPREAD,
    CrosscheckSettings,
)
from plantwatch.models.detectors.linear_forecast import WindowCovariance
from plantwatch.models.detectors.neural.base import Losses, NeuralDetector, Optimizers, descend
from plantwatch.models.timeseries.training_data import Training

MAX_GROUPS = 64  # beyond so many sensors, several share a network, which keeps the cost linear in them
COMPARISON_WINDOWS = 4096
MAX_LOSS = 20  # so that a few outliers do not decide the comparison
MIN_GAIN = 0.01


class CrosscheckNetwork(nn.Module):
    """A masked one-hidden-layer network per sensor, with the linear model in its buffers."""

    mean: Tensor
    to_error: Tensor
    unit: Tensor
    """The standard deviation of the linear model's error. `mean` and `to_error` are that model."""
    trusted: Tensor
    """[sensors]: 1 where the network has proved better than the linear model alone, else 0."""
    visible: Tensor

    def __init__(self, sensors: int, window: int, hidden: int) -> None:
        super().__init__()
        inputs, self.groups = window * sensors, min(sensors, MAX_GROUPS)
        members = -(-sensors // self.groups)
        self.first = nn.Parameter(2 * torch.randn(inputs, self.groups, hidden) / inputs**0.5)
        self.first_bias = nn.Parameter(torch.zeros(self.groups, 1, hidden))
        self.second = nn.Parameter(torch.zeros(self.groups, hidden, 2 * members))
        self.second_bias = nn.Parameter(torch.zeros(self.groups, 1, 2 * members))
        visible, places = torch.ones(inputs, self.groups, 1), torch.arange(sensors)
        visible[inputs - sensors + places, places % self.groups] = 0
        self.register_buffer("visible", visible, persistent=False)
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("to_error", torch.zeros(inputs, sensors))
        self.register_buffer("unit", torch.ones(sensors))
        self.register_buffer("trusted", torch.ones(sensors))

    def linear_error(self, windows: Tensor) -> Tensor:
        """The linear model's standardised error, [batch, sensors]."""
        with torch.autocast(windows.device.type if windows.is_cuda else "cpu", enabled=False):
            return (windows.flatten(1) - self.mean) @ self.to_error / self.unit

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Predict the linear model's error and its log standard deviation, each [batch, sensors]."""
        inputs = (windows.flatten(1) - self.mean).clamp(-CENTRED_LIMIT, CENTRED_LIMIT)
        hidden = (inputs @ (self.first * self.visible).flatten(1)).unflatten(1, (self.groups, -1))
        outputs = silu(hidden.transpose(0, 1) + self.first_bias) @ self.second + self.second_bias
        # [groups, batch, 2 × members] to [2, batch, members × groups], in which the sensors are in order
        outputs = outputs.unflatten(2, (2, -1)).permute(2, 1, 3, 0).flatten(2)[..., : len(self.unit)]
        return outputs[0] * self.trusted, outputs[1].clamp(MIN_LOG_SPREAD, MAX_LOG_SPREAD) * self.trusted


class CrosscheckTrainer(NeuralDetector[CrosscheckSettings, CrosscheckNetwork]):
    """Uses the training loop of the neural detectors. `Crosscheck` scores with its tensors."""

    _linear: dict[str, Floats] | None = None

    def fit(self, training: Training) -> None:
        moments = WindowCovariance.of(training.batches(), training.floor)
        to_error, unit = moments.to_crosscheck_error(training.floor)
        self._linear = {"mean": moments.mean, "to_error": to_error, "unit": unit}
        super().fit(training)
        seen = self.spread_windows([training.fit], COMPARISON_WINDOWS)
        unseen = self.spread_windows(
            [training.validation, training.calibration, training.fit], COMPARISON_WINDOWS
        )
        with self.scoring():
            with_networks = self._held_out_loss(seen, unseen)
            self.network.trusted.zero_()
            self.network.trusted.copy_(with_networks < self._held_out_loss(seen, unseen) - MIN_GAIN)

    def _held_out_loss(self, seen: Tensor, unseen: Tensor) -> Tensor:
        """Each sensor's loss on `unseen` windows, at the scale that the control chart will take from `seen`."""
        scale = self._errors(seen)[0].square().mean(dim=0).sqrt() + 1e-3
        errors, log_spread = self._errors(unseen)
        return (((errors / scale).square() / 2).clamp(max=MAX_LOSS) + log_spread).mean(dim=0) + scale.log()

    def build(self) -> CrosscheckNetwork:
        network = CrosscheckNetwork(self.sensors, self.settings.window, self.settings.hidden)
        for name, values in (self._linear or {}).items():
            network.get_buffer(name).copy_(torch.from_numpy(values))
        return network

    def optimizers(self) -> Optimizers:
        settings, fused = self.settings, self.device.type in ("cpu", "cuda")
        weights = self.network.parameters()
        return {
            "networks": torch.optim.AdamW(
                weights, settings.learning_rate, weight_decay=settings.weight_decay, fused=fused
            )
        }

    def _errors(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        """The standardised errors and the logarithm of their standard deviation, each [batch, sensors]."""
        expected, log_spread = self.network(batch)
        return (self.network.linear_error(batch) - expected) * (-log_spread).exp(), log_spread

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        errors, log_spread = self._errors(batch)
        nll = (errors.square() / 2 + log_spread).mean()  # a Gaussian's negative log-likelihood
        descend(optimizers["networks"], nll)
        return {"surprise": nll}

    def examine(self, batch: Tensor) -> tuple[Tensor, Tensor]:
        expected, log_spread = self.network(batch)
        return batch[:, -1] - (
            self.network.linear_error(batch) - expected
        ) * self.network.unit, log_spread.exp()
