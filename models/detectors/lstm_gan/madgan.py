"""MAD-GAN's way to score an LSTM-GAN (Lee, Cheon and Hwang, 2021, Eq. 2 to 4)."""

from torch import Tensor

from plantwatch.models.detectors.lstm_gan.base import LatentSearchGan, Mismatch


class MadGan(LatentSearchGan):
    """An LSTM GAN whose latent search maximises the correlation with the window."""

    def mismatch(self, batch: Tensor) -> Mismatch:
        """One minus the correlation (Eq. 2). With plain covariance, the most extreme window would match best."""
        wanted = _standardised(batch)
        return lambda generated: 1 - (wanted * _standardised(generated)).mean(dim=1)

    def discrimination(self, batch: Tensor, generated: Tensor) -> Tensor:
        """1 - D. With D itself, as Eq. 4 is printed, windows that look real would score as anomalous."""
        return (-self.network.discriminator(batch)).sigmoid().mean(dim=(1, 2))


def _standardised(windows: Tensor) -> Tensor:
    centred = windows.flatten(1) - windows.mean(dim=(1, 2))[:, None]
    return centred / (centred.square().mean(dim=1, keepdim=True) + 1e-3).sqrt()
