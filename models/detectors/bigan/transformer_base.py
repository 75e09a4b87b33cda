"""What TDAD and STDAD share: all but the function that turns attention scores into weights."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Self, cast

import torch
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator
from torch import Tensor

from plantwatch.models.detectors.base import Presets
from plantwatch.models.detectors.bigan.base import BiGan, BiGanNetwork, BiGanSettings, Discriminator
from plantwatch.models.detectors.bigan.transformer_network import (
    Shape,
    TransformerEncoder,
    TransformerGenerator,
)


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
