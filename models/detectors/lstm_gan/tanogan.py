"""TAnoGAN's way to score an LSTM-GAN (Lee, Cheon and Hwang, 2021, Eq. 5 to 8)."""

from torch import Tensor

from plantwatch.models.detectors.lstm_gan.base import LatentSearchGan, Mismatch

SMOOTHING = 0.1  # smooths |x| near zero, where a rounding error could reverse a search step


class TanoGan(LatentSearchGan):
    """An LSTM GAN whose latent search minimises the L1 error of the window and of its features."""

    def mismatch(self, batch: Tensor) -> Mismatch:
        """The weighted smooth L1 errors of the window and of the discriminator's features (Eq. 7)."""
        features, weight = self.network.discriminator.features, self.settings.score_weight
        wanted = features(batch)
        return lambda generated: (
            (1 - weight) * _smooth_l1(batch - generated) + weight * _smooth_l1(wanted - features(generated))
        )

    def discrimination(self, batch: Tensor, generated: Tensor) -> Tensor:
        """The L1 distance between the discriminator's features of the two windows (Eq. 6)."""
        features = self.network.discriminator.features
        return (features(batch) - features(generated)).abs().sum(dim=(1, 2))


def _smooth_l1(differences: Tensor) -> Tensor:
    return (differences.square() + SMOOTHING**2).sqrt().sum(dim=(1, 2))
