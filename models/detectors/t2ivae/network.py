"""T2IVAE's images and hierarchical VAE (Xu et al., sections 3.1, 3.2), with NVAE's cells (Vahdat and Kautz, 2020)."""

import torch
from torch import Tensor, nn

GROUP_CHANNELS = (8, 4, 2)  # at 1/16, 1/8 and 1/4 of the image's side
LOG_LIMIT = 5


def as_images(series: Tensor) -> Tensor:
    """[batch, ticks] to [batch, 2, ticks, ticks]: the Gramian angular summation field, and the recurrence plot."""
    low, high = torch.aminmax(series, dim=1, keepdim=True)
    # Eq. 1; a flat window gives 0.
    cosine = ((2 * series - high - low) / (high - low).clamp(min=1e-6)).clamp(-1, 1)
    sine = ((1 - cosine) * (1 + cosine)).sqrt()
    ones = torch.ones_like(series)
    # Each image is a sum of two outer products (Eq. 2, 4), so one multiplication writes both.
    left = torch.stack([cosine, -sine, series, -ones], dim=1).unflatten(1, (2, 2))
    right = torch.stack([cosine, sine, ones, series], dim=1).unflatten(1, (2, 2))
    images = left.mT @ right
    images[:, 1].abs_()
    return images


def residual_kl(shift: Tensor, log_ratio: Tensor, prior_log_spread: Tensor) -> Tensor:
    """The KL divergence (Eq. 9) of a Gaussian posterior, given as a shift and a log scale relative to the prior."""
    return ((shift * (-prior_log_spread).exp()).square() + (2 * log_ratio).exp() - 2 * log_ratio - 1) / 2


class Cell(nn.Module):
    """A residual cell, ending in squeeze and excitation."""

    def __init__(self, width: int, *layers: nn.Module) -> None:
        super().__init__()
        self.body = nn.Sequential(*layers)
        narrow = max(4, width // 16)
        self.excite = nn.Sequential(
            nn.Linear(width, narrow), nn.ReLU(), nn.Linear(narrow, width), nn.Sigmoid()
        )

    def forward(self, features: Tensor) -> Tensor:
        change = self.body(features)
        return features + 0.1 * change * self.excite(change.mean(dim=(2, 3)))[:, :, None, None]


def _activated(width: int) -> tuple[nn.Module, nn.Module]:
    return nn.BatchNorm2d(width), nn.SiLU()


def encoder_cell(width: int) -> Cell:
    return Cell(
        width, *(layer for _ in range(2) for layer in (*_activated(width), nn.Conv2d(width, width, 3, 1, 1)))
    )


def decoder_cell(width: int, expansion: int) -> Cell:
    """An inverted residual cell with a depthwise convolution."""
    wide = width * expansion
    return Cell(
        width,
        nn.BatchNorm2d(width),
        nn.Conv2d(width, wide, 1, bias=False),
        *_activated(wide),
        nn.Conv2d(wide, wide, 5, 1, 2, groups=wide, bias=False),
        *_activated(wide),
        nn.Conv2d(wide, width, 1, bias=False),
        nn.BatchNorm2d(width),
    )


class BottomUp(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        reductions = [nn.Conv2d(2, width, 4, 4), nn.Conv2d(width, width, 2, 2), nn.Conv2d(width, width, 2, 2)]
        self.scales = nn.ModuleList(nn.Sequential(reduction, encoder_cell(width)) for reduction in reductions)
        self.posteriors = nn.ModuleList(nn.Conv2d(2 * width, 2 * channels, 1) for channels in GROUP_CHANNELS)

    def forward(self, images: Tensor) -> list[Tensor]:
        """The features of each scale, coarsest first."""
        features = [images]
        for scale in self.scales:
            features.append(scale(features[-1]))
        return features[:0:-1]


class TopDown(nn.Module):
    def __init__(self, width: int, expansion: int, side: int) -> None:
        super().__init__()
        self.start = nn.Parameter(torch.zeros(1, width, side // 16, side // 16))
        self.priors = nn.ModuleList(nn.Conv2d(width, 2 * channels, 1) for channels in GROUP_CHANNELS[1:])
        self.joins = nn.ModuleList(nn.Conv2d(channels, width, 1) for channels in GROUP_CHANNELS)
        growths = [
            *(nn.ConvTranspose2d(width, width, 2, 2) for _ in range(2)),
            nn.ConvTranspose2d(width, 2, 4, 4),
        ]
        self.scales = nn.ModuleList(
            nn.Sequential(decoder_cell(width, expansion), growth) for growth in growths
        )


class Nvae(nn.Module):
    """A hierarchical VAE with three groups of latent variables."""

    def __init__(self, width: int, expansion: int, side: int) -> None:
        super().__init__()
        self.encoder = BottomUp(width)
        self.decoder = TopDown(width, expansion, side)

    def forward(self, images: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The reconstruction, the KL term [batch] and the latents. In evaluation, each latent is its mean."""
        return self._descend(len(images), self.encoder(images))

    def sample(self, count: int) -> Tensor:
        """Images from the prior."""
        return self._descend(count, None)[0]

    def _descend(self, count: int, features: list[Tensor] | None) -> tuple[Tensor, Tensor, Tensor]:
        decoder, latents = self.decoder, []
        state, divergence = decoder.start.expand(count, -1, -1, -1), decoder.start.new_zeros(count)
        for group, channels in enumerate(GROUP_CHANNELS):
            prior = (
                decoder.priors[group - 1](state)
                if group
                else state.new_zeros(count, 2 * channels, *state.shape[2:])
            )
            mean, log_spread = _normal(prior)
            if features is not None:
                shift, log_ratio = _normal(
                    self.encoder.posteriors[group](torch.cat([features[group], state], dim=1))
                )
                divergence = divergence + residual_kl(shift, log_ratio, log_spread).sum(dim=(1, 2, 3))
                mean, log_spread = mean + shift, log_spread + log_ratio
            latents.append(mean + log_spread.exp() * torch.randn_like(mean) if self.training else mean)
            state = decoder.scales[group](state + decoder.joins[group](latents[-1]))
        return state, divergence, torch.cat([latent.flatten(1) for latent in latents], dim=1)


def _normal(outputs: Tensor) -> tuple[Tensor, Tensor]:
    mean, log_spread = outputs.chunk(2, dim=1)
    return mean, LOG_LIMIT * torch.tanh(log_spread / LOG_LIMIT)
