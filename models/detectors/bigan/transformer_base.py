"""The transformer of TDAD and STDAD (Maru, 2023, section 5.2). They differ only in their attention function."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self, cast

import torch
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator
from torch import Tensor, nn

from plantwatch.models.detectors.base import Presets
from plantwatch.models.detectors.bigan.base import BiGan, BiGanNetwork, BiGanSettings, Discriminator


class AttentionSettings(BiGanSettings):
    window: PositiveInt = 10
    steps: PositiveInt = 1500
    batch_size: PositiveInt = 32
    learning_rate: PositiveFloat = 3e-3
    """The encoder's and the generator's learning rate."""
    score_weight: Annotated[float, Field(ge=0, le=1)] = 0.3
    """In the `paper` score, the weight α of the reconstruction error; the discriminator's loss has the rest."""
    width: PositiveInt = 32
    """Size of each tick's vector."""
    latent: NonNegativeInt = 20
    """Size of the latent vector, at most half of a window's readings. 0 keeps a vector for each tick."""
    heads: PositiveInt = 4
    """Attention heads. Their number must divide the width."""
    layers: PositiveInt = 2
    """Blocks of the encoder, and of the generator."""
    feed_forward: PositiveInt = 64
    """Hidden units of each block's feed-forward network."""
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The dropout rate of the encoder and the generator."""

    @model_validator(mode="after")
    def _check_heads(self) -> Self:
        if self.width % self.heads:
            raise ValueError(
                f"a width of {self.width} cannot be shared among {self.heads} heads. Change one."
            )
        return self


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


class AttentionGan(BiGan[AttentionSettings]):
    """A BiGAN with a transformer encoder and generator. A subclass chooses the attention function."""

    settings_class = AttentionSettings
    presets: ClassVar[Presets] = {
        "quick": {
            "window": 4,
            "steps": 200,
            "width": 12,
            "heads": 2,
            "feed_forward": 24,
            "learning_rate": 1e-2,
        },
        "paper": {
            "latent": 0,
            "steps": 100_000,
            "batch_size": 128,
            "width": 100,
            "feed_forward": 256,
            "dropout": 0.1,
            "learning_rate": 1e-4,
            "discriminator_rate": 2.5e-5,
            "anneal": False,
            "joint_units": 0,
            "reconstruction_weight": 0,
        },
        "quick_beats": {"steps": 15, "batch_size": 4, "heads": 1, "layers": 1},
        "cpu_beats": {"steps": 300, "batch_size": 8, "heads": 1, "layers": 1, "width": 16},
    }

    @staticmethod
    @abstractmethod
    def normalise(scores: Tensor, dim: int) -> Tensor:
        """Attention weights, which sum to one along `dim`."""

    def build(self) -> BiGanNetwork:
        settings, sensors = self.settings, self.sensors
        sizes = settings.model_dump(include={"window", "width", "heads", "layers", "feed_forward", "dropout"})
        narrow = min(settings.latent, max(1, settings.window * sensors // 2))
        shape = Shape(**sizes, latent=narrow, normalise=self.normalise)
        latent = narrow or settings.window * settings.width
        return BiGanNetwork(
            TransformerEncoder(sensors, shape),
            TransformerGenerator(sensors, shape),
            Discriminator(sensors, settings.width, latent, settings.joint_units, dropout=0),
        )

    def prior(self, like: Tensor) -> Tensor:
        return torch.randn_like(like)

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        latent, attention = cast(TransformerEncoder, self.network.encoder).attend(batch)
        return {
            "reconstruction": self.network.generator(latent),
            "latent": latent.flatten(1),
            "attention": torch.stack(attention, dim=1),
        }
