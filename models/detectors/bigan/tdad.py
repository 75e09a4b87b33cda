"""TDAD (Maru, 2023, chapter 5): a BiGAN whose encoder and generator are transformers."""

from torch import Tensor

from plantwatch.models.detectors.bigan.transformer_base import AttentionGan


class Tdad(AttentionGan):
    """A transformer BiGAN with softmax attention."""

    @staticmethod
    def normalise(scores: Tensor, dim: int) -> Tensor:
        return scores.softmax(dim)
