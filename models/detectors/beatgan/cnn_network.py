"""BeatGAN's convolutional networks (Liu et al., 2023, section 3.2)."""

import math

from torch import Tensor, nn
from torch.nn import functional

LEAK = 0.2


class ConvEncoder(nn.Module):
    """Strided convolutions that halve the length and double the channels, then a linear layer (Fig. 4)."""

    def __init__(self, sensors: int, window: int, width: int, levels: int, outputs: int) -> None:
        super().__init__()
        ticks = math.ceil(window / 2**levels)
        self.padding = ticks * 2**levels - window
        layers: list[nn.Module] = [nn.Conv1d(sensors, width, 4, 2, 1), nn.LeakyReLU(LEAK)]
        for level in range(levels - 1):
            wide = width * 2 ** (level + 1)
            layers += [nn.Conv1d(wide // 2, wide, 4, 2, 1, bias=False), nn.BatchNorm1d(wide)]
            layers.append(nn.LeakyReLU(LEAK))
        self.body = nn.Sequential(*layers)
        self.head = nn.Linear(width * 2 ** (levels - 1) * ticks, outputs)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """[batch, window, sensors] to outputs [batch, outputs] and features [batch, ticks, channels]."""
        padded = functional.pad(windows.transpose(1, 2), (self.padding, 0), mode="replicate")
        features = self.body(padded)
        return self.head(features.flatten(1)), features.transpose(1, 2)


class ConvDecoder(nn.Module):
    """Transposed convolutions. The output is linear, since readings may leave the range of training."""

    def __init__(self, sensors: int, window: int, width: int, levels: int, latent: int) -> None:
        super().__init__()
        self.window = window
        ticks, wide = math.ceil(window / 2**levels), width * 2 ** (levels - 1)
        layers: list[nn.Module] = [
            nn.Linear(latent, wide * ticks, bias=False),
            nn.Unflatten(1, (wide, ticks)),
        ]
        for level in range(levels):
            last = level == levels - 1
            layers += [nn.BatchNorm1d(wide), nn.LeakyReLU(LEAK)]
            layers.append(nn.ConvTranspose1d(wide, sensors if last else wide // 2, 4, 2, 1, bias=last))
            wide //= 2
        self.body = nn.Sequential(*layers)

    def forward(self, latent: Tensor) -> Tensor:
        """[batch, latent] to [batch, window, sensors]."""
        return self.body(latent)[:, :, -self.window :].transpose(1, 2)
