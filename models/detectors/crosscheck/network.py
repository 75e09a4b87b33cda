"""Many small networks in one module. None sees the present readings of the sensors that it predicts."""

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from plantwatch.models.detectors.crosscheck.settings import CENTRED_LIMIT, MAX_LOG_SPREAD, MIN_LOG_SPREAD

MAX_GROUPS = 64  # beyond so many sensors, several share a network, which keeps the cost linear in them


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
