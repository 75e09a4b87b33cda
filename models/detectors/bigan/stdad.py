"""STDAD (Maru, 2023, chapter 5): TDAD with 1.5-entmax, which gives unimportant ticks a weight of zero."""

from entmax import entmax15
from torch import Tensor

from plantwatch.models.detectors.bigan.transformer_base import AttentionGan


class Stdad(AttentionGan):
    """A transformer BiGAN with sparse attention (1.5-entmax)."""

    @staticmethod
    def normalise(scores: Tensor, dim: int) -> Tensor:
        return entmax15(scores.float(), dim)
