"""The dense autoencoder baseline of Geiger et al. (section 5.3.2)."""

from torch import Tensor, nn


class DenseAutoencoder(nn.Module):
    def __init__(self, sensors: int, window: int, hidden: int, latent: int) -> None:
        super().__init__()
        size = window * sensors
        self.encoder = nn.Sequential(nn.Linear(size, hidden), nn.ReLU(), nn.Linear(hidden, latent))
        self.decoder = nn.Sequential(nn.Linear(latent, hidden), nn.ReLU(), nn.Linear(hidden, size))

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """[batch, window, sensors] to its reconstruction and the latent vector [batch, latent]."""
        latent = self.encoder(windows.flatten(1))
        return self.decoder(latent).view_as(windows), latent
