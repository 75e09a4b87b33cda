"""TadGAN's networks and losses (Geiger et al., sections 3 and 5.2)."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, conv_transpose2d, leaky_relu_, linear, mse_loss

LEAK = 0.2
KERNEL = 5

CriticFunction = Callable[[Tensor], Tensor]


class Encoder(nn.Module):
    """One bidirectional LSTM layer, and a linear map of all its states."""

    def __init__(self, sensors: int, window: int, hidden: int, latent: int) -> None:
        super().__init__()
        self.body = nn.LSTM(sensors, hidden, batch_first=True, bidirectional=True)
        self.head = nn.Linear(2 * hidden * window, latent)

    def forward(self, windows: Tensor) -> Tensor:
        """[batch, window, sensors] to [batch, latent]."""
        return self.head(self.body(windows)[0].flatten(1))


class Generator(nn.Module):
    """Two bidirectional LSTM layers, the first at half the window's length.

    The output is linear, since readings may leave the range of training.
    """

    def __init__(self, sensors: int, window: int, hidden: int, latent: int, dropout: float) -> None:
        super().__init__()
        self.window = window
        ticks, channels = math.ceil(window / 2), min(sensors, hidden)
        self.spread = nn.Sequential(nn.Linear(latent, ticks * channels), nn.Unflatten(1, (ticks, channels)))
        self.coarse = nn.LSTM(channels, hidden, batch_first=True, bidirectional=True)
        self.dropout = nn.Dropout(dropout)
        self.fine = nn.LSTM(2 * hidden, hidden, batch_first=True, bidirectional=True)
        self.head = nn.Linear(2 * hidden, sensors)

    def forward(self, latent: Tensor) -> Tensor:
        """[batch, latent] to [batch, window, sensors]."""
        coarse = self.dropout(self.coarse(self.spread(latent))[0])  # [batch, window / 2, 2 × hidden]
        doubled = coarse[:, :, None].expand(-1, -1, 2, -1).flatten(1, 2)
        return self.head(self.fine(doubled[:, -self.window :])[0])


class Critic(nn.Module):
    """A Wasserstein critic: 1-D convolutions and a linear head.

    It has no batch normalisation, since the gradient penalty is per window. It has no recurrent layer, for which
    cuDNN gives no second derivative.
    """

    def __init__(self, channels: int, length: int, width: int, layers: int) -> None:
        super().__init__()
        self.shape = (length, channels)
        body: list[nn.Module] = []
        for _ in range(layers):
            kernel = min(KERNEL, length)
            body += [nn.Conv1d(channels, width, kernel), nn.LeakyReLU(LEAK)]
            channels, length = width, length - kernel + 1
        self.body = nn.Sequential(*body, nn.Flatten(), nn.Linear(width * length, 1))

    def forward(self, samples: Tensor) -> Tensor:
        """Windows [batch, length, channels], or latent vectors [batch, length], to [batch]. High means real."""
        features = self._features(samples.reshape(-1, *self.shape))[-1]
        weight, bias = self._head()
        return linear(features.permute(0, 2, 3, 1).flatten(1), weight.permute(0, 2, 3, 1).flatten(1), bias)[
            :, 0
        ]

    def sliding_scores(self, rows: Tensor) -> Tensor:
        """Return the critic's value for every window of [rows, channels]. Overlapping windows share work."""
        return conv2d(self._features(rows[None])[-1], *self._head()).flatten()

    def slope(self, samples: Tensor) -> Tensor:
        """Return the gradient of the critic with respect to each sample. It is differentiable in the weights.

        The critic is piecewise linear, so this is the head's weights passed back through the convolutions.
        Autograd finds the same, but its second pass then carries zeros through the whole critic.
        """
        with torch.no_grad():
            features = self._features(samples.reshape(-1, *self.shape))
        slope = self._head()[0].contiguous(memory_format=torch.channels_last)
        for layer, made in zip(self._convolutions()[::-1], features[::-1], strict=True):
            leaked = torch.ops.aten.leaky_relu_backward(slope.expand_as(made), made, LEAK, False)
            slope = conv_transpose2d(leaked, layer.weight[:, :, None])
        return slope[:, :, 0].mT.reshape(samples.shape)

    def _features(self, series: Tensor) -> list[Tensor]:
        """[batch, length, channels] to each layer's [batch, width, 1, shorter].

        As images one row high, they can lie with their channels last, which convolutions read without reordering.
        """
        features = [series[:, None].permute(0, 3, 1, 2)]
        for layer in self._convolutions():
            weight = layer.weight[:, :, None].to(memory_format=torch.channels_last)
            features.append(leaky_relu_(conv2d(features[-1], weight, layer.bias), LEAK))
        return features[1:]

    def _convolutions(self) -> list[nn.Conv1d]:
        return [layer for layer in self.body if isinstance(layer, nn.Conv1d)]

    def _head(self) -> tuple[Tensor, Tensor]:
        """Return the linear head's weights as an image, [1, width, 1, length], and its bias."""
        head = self.body[-1]
        assert isinstance(head, nn.Linear)
        return head.weight.view(1, self._convolutions()[-1].out_channels, 1, -1), head.bias


class TadGanNetwork(nn.Module):
    usual: Tensor
    """[2, 2]: the centre and the spread, on the fit rows, of the last row's error and of the critic."""

    def __init__(self, encoder: Encoder, generator: Generator, critic_x: Critic, critic_z: Critic) -> None:
        super().__init__()
        self.encoder = encoder
        self.generator = generator
        self.critic_x = critic_x
        self.critic_z = critic_z
        self.register_buffer("usual", torch.ones(2, 2))


def trimmed_mse(rebuilt: Tensor, windows: Tensor, share: float) -> Tensor:
    """The mean squared error, without the `share` of the windows whose error is largest."""
    if not share:
        return mse_loss(rebuilt, windows)
    errors = (rebuilt - windows).square().mean(dim=(1, 2))
    return errors.topk(max(1, round((1 - share) * len(errors))), largest=False).values.mean()


def wasserstein(critic: CriticFunction, real: Tensor, fake: Tensor) -> Tensor:
    """The critic's estimate of the Wasserstein distance, V_X or V_Z."""
    on_real, on_fake = critic(torch.cat([real, fake])).chunk(2)
    return on_real.mean() - on_fake.mean()


def gradient_penalty(critic: CriticFunction, real: Tensor, fake: Tensor) -> Tensor:
    """The mean of (‖∇critic‖ - 1)² at a random point between each real sample and its fake."""
    share = torch.rand(len(real), *[1] * (real.dim() - 1), device=real.device, dtype=real.dtype)
    between = torch.lerp(real, fake, share).detach()
    if isinstance(critic, Critic):
        slope = critic.slope(between)
    else:
        (slope,) = torch.autograd.grad(critic(between.requires_grad_()).sum(), between, create_graph=True)
    return (slope.flatten(1).norm(dim=1) - 1).square().mean()
