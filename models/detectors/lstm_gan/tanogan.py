"""TAnoGAN's way to score an LSTM-GAN (Lee, Cheon and Hwang, 2021, Eq. 5 to 8)."""

from torch import Tensor

from plantwatch.models.detectors.lstm_gan.base import LatentSearchGan, Mismatch

ROUNDING = 0.1  # at the kink of |x|, a last digit would turn a search step round, and the score with it


class TanoGan(LatentSearchGan):
    def mismatch(self, batch: Tensor) -> Mismatch:
        """Eq. 7."""
        features, weight = self.network.discriminator.features, self.settings.score_weight
        wanted = features(batch)
        return lambda made: (
            (1 - weight) * _rounded_l1(batch - made) + weight * _rounded_l1(wanted - features(made))
        )

    def discrimination(self, batch: Tensor, made: Tensor) -> Tensor:
        """Eq. 6."""
        features = self.network.discriminator.features
        return (features(batch) - features(made)).abs().sum(dim=(1, 2))


def _rounded_l1(differences: Tensor) -> Tensor:
    return (differences.square() + ROUNDING**2).sqrt().sum(dim=(1, 2))
