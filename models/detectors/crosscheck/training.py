"""Trains the linear model and the networks of `crosscheck`."""

import torch
from torch import Tensor

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.crosscheck.network import CrosscheckNetwork
from plantwatch.models.detectors.crosscheck.settings import CrosscheckSettings
from plantwatch.models.detectors.linear_forecast import WindowCovariance
from plantwatch.models.detectors.neural.base import Losses, NeuralDetector, Optimizers, descend
from plantwatch.models.timeseries.training_data import Training

COMPARISON_WINDOWS = 4096
MAX_LOSS = 20  # so that a few outliers do not decide the comparison
MIN_GAIN = 0.01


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
