"""STDAD (Maru, 2023, chapter 5): TDAD with 1.5-entmax, which gives ticks that do not matter no weight at all."""

from entmax import entmax15
from torch import Tensor

from plantwatch.models.detectors.bigan.transformer_base import AttentionGan


class Stdad(AttentionGan):
    @staticmethod
    def normalise(scores: Tensor, dim: int) -> Tensor:
        return entmax15(scores.float(), dim)
