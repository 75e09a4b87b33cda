"""BeatGAN's convolutional networks (Liu et al., 2023, section 3.2).

Features lie as [ticks, batch, channels], and are convolved as one image with its channels last. The convolutions
then need not reorder them, which takes a large part of a plain training step.
"""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, conv_transpose2d, leaky_relu_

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
        self.body = _channels_last(layers)
        self.head = nn.Linear(width * 2 ** (levels - 1) * ticks, outputs)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """[batch, window, sensors] to outputs [batch, outputs] and features [batch, ticks, channels]."""
        ticks = windows.transpose(0, 1)
        features = _through(
            self.body, torch.cat([ticks[:1].expand(self.padding, -1, -1), ticks]).contiguous()
        )
        by_tick = self.head.weight.unflatten(1, (-1, len(features))).permute(2, 1, 0).contiguous()
        return (features @ by_tick).sum(0) + self.head.bias, features.transpose(0, 1)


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
        self.body = _channels_last(layers)

    def forward(self, latent: Tensor) -> Tensor:
        """[batch, latent] to [batch, window, sensors]."""
        spread, unflatten, *layers = self.body
        features = unflatten(spread(latent)).permute(2, 0, 1).contiguous()
        return _through(layers, features)[-self.window :].transpose(0, 1)


def _channels_last(layers: list[nn.Module]) -> nn.Sequential:
    """The layers in sequence. Their kernels keep their shapes, but lie in memory as the convolutions read them."""
    for layer in layers:
        if isinstance(layer, nn.Conv1d | nn.ConvTranspose1d):
            layer.weight = nn.Parameter(layer.weight.detach().mT.contiguous().mT)
    return nn.Sequential(*layers)


def _through(layers: Iterable[nn.Module], features: Tensor) -> Tensor:
    """Apply layers that are made for [batch, channels, ticks] to features that lie as [ticks, batch, channels]."""
    for layer, after in with_next(layers):
        if isinstance(layer, nn.Conv1d | nn.ConvTranspose1d):
            convolve = conv2d if isinstance(layer, nn.Conv1d) else conv_transpose2d
            weight = layer.weight.mT[:, :, None].permute(0, 3, 1, 2)  # a view, with its channels last
            image = convolve(features[None].permute(0, 3, 1, 2), weight, layer.bias, (2, 1), (1, 0))
            features = _activated(image, after).permute(0, 2, 3, 1).squeeze(0)
        elif isinstance(layer, nn.BatchNorm1d):
            features = _activated(layer(features.flatten(0, 1)), after).view_as(features)
    return features


def _activated(output: Tensor, after: nn.Module | None) -> Tensor:
    """Apply `after` in place, if it is the activation. On a view of the output, autograd would make a copy."""
    return leaky_relu_(output, LEAK) if isinstance(after, nn.LeakyReLU) else output


def with_next(layers: Iterable[nn.Module]) -> list[tuple[nn.Module, nn.Module | None]]:
    """Each layer, with the one after it."""
    listed = list(layers)
    return list(zip(listed, [*listed[1:], None], strict=True))
