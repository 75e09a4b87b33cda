"""BeatGAN's trained autoencoder, rearranged for scoring. It computes the same function, and cannot be trained.

Batch normalisation is folded into the layer before it. Features lie as [ticks, batch, channels], and are convolved
as one image, so that the innermost loops run over the batch and the channels and not over a few ticks.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, leaky_relu_, pad

from plantwatch.models.detectors.beatgan.cnn_network import LEAK, ConvDecoder, ConvEncoder, with_next


class Convolution:
    """A 1-D convolution of features laid out as [ticks, batch, channels]."""

    def __init__(self, weight: Tensor, bias: Tensor, stride: int = 1, padding: int = 0) -> None:
        """`weight` is [outputs, inputs, ticks]."""
        self.weight, self.bias = weight[..., None].clone(memory_format=torch.channels_last), bias.clone()
        self.stride, self.padding = (stride, 1), (padding, 0)

    def __call__(self, features: Tensor) -> Tensor:
        image = features[None].permute(0, 3, 1, 2)
        return conv2d(image, self.weight, self.bias, self.stride, self.padding)[0].permute(1, 2, 0)


class Doubling:
    """A transposed convolution as two plain ones: one for the even ticks, and one for the odd."""

    def __init__(self, weight: Tensor, bias: Tensor) -> None:
        self.even, self.odd = Convolution(weight[:, :, [3, 1]], bias), Convolution(weight[:, :, [2, 0]], bias)
        self.last = Convolution(weight[:, :, 2:3], bias)

    def __call__(self, features: Tensor) -> Tensor:
        """Takes and gives features with a tick of zeros at each end."""
        even, odd = self.even(features[:-1]), self.odd(features[1:])
        doubled = even.new_empty(2 * len(even) + 2, *even.shape[1:])
        doubled[0], doubled[1:-1:2], doubled[2:-1:2], doubled[-1] = 0, even, odd, 0
        return doubled


class FoldedAutoencoder:
    """The encoder and decoder for inference, with batch normalisation folded into the weights."""

    @torch.no_grad()
    def __init__(self, encoder: ConvEncoder, decoder: ConvDecoder) -> None:
        self.padding, self.window = encoder.padding, decoder.window
        self.halvings = [
            Convolution(*_folded(layer.weight, layer.bias, after), stride=2, padding=1)
            for layer, after in with_next(encoder.body)
            if isinstance(layer, nn.Conv1d)
        ]
        wide = len(self.halvings[-1].weight)
        self.head = Convolution(encoder.head.weight.unflatten(1, (wide, -1)), encoder.head.bias)

        spread = decoder.body.get_parameter("0.weight").unflatten(0, (wide, -1))
        weight, bias = _folded(spread, None, decoder.body[2])
        self.spread_weight = weight.permute(1, 2, 0).contiguous()  # [ticks, latent, wide]
        self.spread_bias = bias
        self.doublings = [
            Doubling(*_folded(layer.weight.transpose(0, 1), layer.bias, after))
            for layer, after in with_next(decoder.body)
            if isinstance(layer, nn.ConvTranspose1d)
        ]

    def encode(self, windows: Tensor) -> Tensor:
        """[batch, window, sensors] to [batch, latent]."""
        ticks = windows.transpose(0, 1)
        features = torch.cat([ticks[:1].expand(self.padding, -1, -1), ticks]).contiguous()
        for halve in self.halvings:
            features = leaky_relu_(halve(features), LEAK)
        return self.head(features)[0]

    def decode(self, latent: Tensor) -> Tensor:
        """[batch, latent] to [batch, window, sensors]."""
        features = pad((latent @ self.spread_weight).add_(self.spread_bias), (0, 0, 0, 0, 1, 1))
        for double in self.doublings:
            features = double(leaky_relu_(features, LEAK))
        return features[-1 - self.window : -1].transpose(0, 1)

    def last_row(self, latent: Tensor) -> Tensor:
        """The last row of `decode`, [batch, sensors]. At every level, it depends on the last tick alone."""
        tick = latent @ self.spread_weight[-1:] + self.spread_bias
        for double in self.doublings:
            tick = double.last(leaky_relu_(tick, LEAK))
        return tick[0]


def _folded(weight: Tensor, bias: Tensor | None, after: nn.Module | None) -> tuple[Tensor, Tensor]:
    """Return the weights, [outputs, ., .], and biases with `after` folded in, if it is a batch normalisation."""
    bias = weight.new_zeros(len(weight)) if bias is None else bias
    if not isinstance(after, nn.BatchNorm1d):
        return weight, bias
    assert after.running_mean is not None and after.running_var is not None
    scale = after.weight / (after.running_var + after.eps).sqrt()
    return weight * scale[:, None, None], (bias - after.running_mean) * scale + after.bias
