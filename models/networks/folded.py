"""BeatGAN's trained autoencoder, rearranged for scoring. It computes the same function, and cannot be trained.

Batch normalisation is folded into the layer before it. Every layer becomes a convolution of images that are one
row high and lie with their channels last, which is the layout that processors multiply fastest.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, leaky_relu, leaky_relu_

from plantwatch.models.networks.beatgan import LEAK, ConvDecoder, ConvEncoder

Layer = tuple[Tensor, Tensor]
"""Weights [outputs, inputs, 1, ticks], and biases."""


class FoldedAutoencoder:
    @torch.no_grad()
    def __init__(self, encoder: ConvEncoder, decoder: ConvDecoder) -> None:
        self.padding, self.window = encoder.padding, decoder.window
        self.halving = [
            _layer(*_folded(layer.weight, layer.bias, after))
            for layer, after in _with_next(encoder.body)
            if isinstance(layer, nn.Conv1d)
        ]
        self.wide = len(self.halving[-1][0])
        self.head = _layer(encoder.head.weight.unflatten(1, (self.wide, -1)), encoder.head.bias)

        weight, bias = _folded(decoder.body[0].weight.unflatten(0, (self.wide, -1)), None, decoder.body[2])
        self.spread = _layer(weight.transpose(0, 1).flatten(0, 1)[:, :, None], bias.repeat(weight.shape[1]))
        self.last_spread = _layer(weight[:, -1, :, None], bias)
        self.doubling, self.last_doubling = [], []
        for layer, after in _with_next(decoder.body):
            if isinstance(layer, nn.ConvTranspose1d):
                weight, bias = _folded(layer.weight.transpose(0, 1), layer.bias, after)
                # Two neighbouring ticks make the two new ticks between them: one by taps 2 and 0, one by 3 and 1.
                self.doubling.append(
                    _layer(torch.cat([weight[:, :, [2, 0]], weight[:, :, [3, 1]]]), bias.repeat(2))
                )
                self.last_doubling.append(_layer(weight[:, :, 2:3], bias))

    def encode(self, windows: Tensor) -> Tensor:
        """[batch, window, sensors] to [batch, latent]."""
        if self.padding:
            windows = torch.cat([windows[:, :1].expand(-1, self.padding, -1), windows], dim=1)
        features = _as_images(windows)
        for weight, bias in self.halving:
            features = leaky_relu_(conv2d(features, weight, bias, stride=(1, 2), padding=(0, 1)), LEAK)
        return conv2d(features, *self.head).flatten(1)

    def decode(self, latent: Tensor) -> Tensor:
        """[batch, latent] to [batch, window, sensors]."""
        ticks = conv2d(_as_images(latent[:, None]), *self.spread).reshape(len(latent), -1, self.wide)
        for weight, bias in self.doubling:
            pairs = conv2d(_as_images(leaky_relu(ticks, LEAK)), weight, bias, padding=(0, 1))
            ticks = pairs.permute(0, 2, 3, 1).reshape(len(latent), -1, len(weight) // 2)[:, 1:-1]
        return ticks[:, -self.window :]

    def last_row(self, latent: Tensor) -> Tensor:
        """The last row of `decode`, [batch, sensors]. At every level, only the last tick has a part in it."""
        tick = conv2d(_as_images(latent[None]), *self.last_spread)
        for layer in self.last_doubling:
            tick = conv2d(leaky_relu_(tick, LEAK), *layer)
        return tick[0, :, 0].T


def _with_next(layers: nn.Sequential) -> list[tuple[nn.Module, nn.Module | None]]:
    return list(zip(layers, [*layers[1:], None], strict=True))


def _folded(weight: Tensor, bias: Tensor | None, after: nn.Module | None) -> tuple[Tensor, Tensor]:
    """Weights [outputs, ., .] and biases that also do the work of `after`, if that is a batch normalisation."""
    bias = weight.new_zeros(len(weight)) if bias is None else bias
    if not isinstance(after, nn.BatchNorm1d):
        return weight, bias
    assert after.running_mean is not None and after.running_var is not None
    scale = after.weight / (after.running_var + after.eps).sqrt()
    return weight * scale[:, None, None], (bias - after.running_mean) * scale + after.bias


def _layer(weight: Tensor, bias: Tensor) -> Layer:
    return weight[:, :, None].clone(memory_format=torch.channels_last), bias.clone()


def _as_images(series: Tensor) -> Tensor:
    """[batch, ticks, channels] to a view [batch, channels, 1, ticks]."""
    return series[:, None].permute(0, 3, 1, 2)
