"""A dense autoencoder of whole windows: one of the models that Geiger et al. compare (section 5.3.2)."""

from typing import Annotated, ClassVar

from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import OutputSpec, Presets
from plantwatch.models.detectors.neural.reconstruction import Reconstructor
from plantwatch.models.detectors.neural.settings import NeuralSettings
from plantwatch.models.offline.reconstruction_errors import mean_of_windows, point_error, smoothed


class AutoencoderSettings(NeuralSettings):
    window: PositiveInt = 16
    steps: PositiveInt = 4000
    learning_rate: PositiveFloat = 2e-3
    anneal: bool = True
    hidden: PositiveInt = 128
    """Units of the layer on each side of the latent vector."""
    latent: PositiveInt = 20
    """Size of the latent vector."""
    smoothing: Annotated[float, Field(ge=0, le=1)] = 0.01
    """The share of a recording over which the `smoothed` score is averaged."""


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


class Autoencoder(Reconstructor[AutoencoderSettings, DenseAutoencoder]):
    """A dense autoencoder. The residual is the reconstruction error of a window's last row."""

    settings_class = AutoencoderSettings
    presets: ClassVar[Presets] = {
        "quick": {"window": 8, "steps": 800, "hidden": 64, "learning_rate": 5e-3},
        "paper": {"window": 100, "steps": 2000, "learning_rate": 1e-3, "anneal": False},
        "cpu_beats": {"steps": 8000},
        "paper_beats": {"steps": 50_000},
    }
    output = OutputSpec(reconstructs=True, own_scores=("paper",), offline_scores=("smoothed",))

    def build(self) -> DenseAutoencoder:
        settings = self.settings
        return DenseAutoencoder(self.sensors, settings.window, settings.hidden, settings.latent)

    def offline_score(self, values: Floats) -> Floats:
        windows = (self.inspect(batch)["reconstruction"] for batch in self.batches(values))
        return smoothed(point_error(values, mean_of_windows(windows, values.shape)), self.settings.smoothing)
