"""The transformer of TDAD and STDAD (Maru, 2023, section 5.2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Shape:
    """The sizes of a transformer, and its attention function."""

    window: int
    width: int
    heads: int
    layers: int
    feed_forward: int
    dropout: float
    latent: int
    """Size of the latent vector. With 0, it is all ticks' vectors, [window, width]."""
    normalise: Callable[[Tensor, int], Tensor]
    """Takes scores to weights along a dimension: softmax, or 1.5-entmax (Eq. 5.4, 5.5)."""


class EncoderLayer(nn.Module):
    """Attention, then a feed-forward network; each is added to its input and normalised (Eq. 5.7, 5.9)."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.heads, self.normalise, width = shape.heads, shape.normalise, shape.width
        self.queries, self.keys_and_values = nn.Linear(width, width), nn.Linear(width, 2 * width)
        self.mix = nn.Linear(width, width)
        self.feed_forward = nn.Sequential(
            nn.Linear(width, shape.feed_forward), nn.ReLU(), nn.Linear(shape.feed_forward, width)
        )
        self.norms = nn.ModuleList([nn.LayerNorm(width), nn.LayerNorm(width)])
        self.dropout = nn.Dropout(shape.dropout)

    def forward(self, ticks: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """Map queries and memory, each [batch, window, width], to the output and the attention weights."""
        parts = (self.queries(ticks), *self.keys_and_values(memory).chunk(2, dim=-1))
        queries, keys, values = (part.unflatten(-1, (self.heads, -1)).transpose(1, 2) for part in parts)
        attention = self.normalise(queries @ keys.mT / math.sqrt(keys.shape[-1]), -1)  # Eq. 5.1
        ticks = self.norms[0](ticks + self.dropout(self.mix((attention @ values).transpose(1, 2).flatten(2))))
        return self.norms[1](ticks + self.dropout(self.feed_forward(ticks))), attention


class Stack(nn.Module):
    """Transformer blocks with sinusoidal position encodings."""

    positions: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(EncoderLayer(shape) for _ in range(shape.layers))
        channels = torch.arange(shape.width)
        angles = torch.arange(shape.window)[:, None] / 10_000 ** (channels // 2 * 2 / shape.width)
        self.register_buffer("positions", torch.where(channels % 2 == 0, angles.sin(), angles.cos()))


class TransformerEncoder(Stack):
    def __init__(self, sensors: int, shape: Shape) -> None:
        super().__init__(shape)
        self.embedding = nn.Linear(sensors, shape.width)
        self.narrow = (
            nn.Sequential(nn.Flatten(), nn.Linear(shape.window * shape.width, shape.latent))
            if shape.latent
            else nn.Identity()
        )

    def attend(self, windows: Tensor) -> tuple[Tensor, list[Tensor]]:
        """[batch, window, sensors] to the latent, and each layer's attention."""
        ticks, attention = self.embedding(windows) + self.positions, []
        for block in self.blocks:
            ticks, weights = block(ticks, ticks)
            attention.append(weights)
        return self.narrow(ticks), attention

    def forward(self, windows: Tensor) -> Tensor:
        return self.attend(windows)[0]


class TransformerGenerator(Stack):
    """A transformer decoder. A start token at each position attends to the latent, never to the window."""

    def __init__(self, sensors: int, shape: Shape) -> None:
        super().__init__(shape)
        self.start = nn.Parameter(torch.zeros(shape.width))
        self.output = nn.Linear(shape.width, sensors)
        ticks = (shape.window, shape.width)
        self.widen = (
            nn.Sequential(nn.Linear(shape.latent, math.prod(ticks)), nn.Unflatten(1, ticks))
            if shape.latent
            else nn.Identity()
        )

    def forward(self, latents: Tensor) -> Tensor:
        latents = self.widen(latents)
        # Attention ignores order, and a drawn latent has none of its own, so it is given positions too.
        ticks, memory = (self.start + self.positions).expand_as(latents), latents + self.positions
        for block in self.blocks:
            ticks, _ = block(ticks, memory)
        return self.output(ticks)
