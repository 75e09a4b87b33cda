"""An LSTM that predicts each row from the rows before it, as Geiger et al. compare it (section 5.3.2)."""

from typing import Annotated, ClassVar

from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import pad

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.base import OutputSpec, Presets
from plantwatch.models.detectors.neural.reconstruction import Reconstructor
from plantwatch.models.detectors.neural.settings import NeuralSettings
from plantwatch.models.offline.reconstruction_errors import smoothed


class LstmSettings(NeuralSettings):
    window: PositiveInt = 16
    """Rows in a window: the one that is predicted, and those that it is predicted from."""
    steps: PositiveInt = 2000
    learning_rate: PositiveFloat = 5e-3
    anneal: bool = True
    hidden: PositiveInt = 64
    """Units of each layer."""
    layers: PositiveInt = 1
    """Stacked LSTM layers."""
    smoothing: Annotated[float, Field(ge=0, le=1)] = 0.01
    """The share of a recording over which the `smoothed` score is averaged."""


class LstmNetwork(nn.Module):
    def __init__(self, sensors: int, hidden: int, layers: int) -> None:
        super().__init__()
        self.body = nn.LSTM(sensors, hidden, layers, batch_first=True)
        self.head = nn.Linear(hidden, sensors)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Predict each row of [batch, window, sensors] from the rows before it; the first from a row of zeros.

        Also returns the state, [batch, hidden], from which the last row was predicted.
        """
        states, _ = self.body(pad(windows, (0, 0, 1, 0))[:, :-1])
        return self.head(states), states[:, -1]


class Lstm(Reconstructor[LstmSettings, LstmNetwork]):
    """An LSTM forecaster. The residual is the one-step prediction error."""

    settings_class = LstmSettings
    presets: ClassVar[Presets] = {
        "quick": {"window": 12, "steps": 500, "hidden": 32, "learning_rate": 1e-2},
        "paper": {"window": 101, "hidden": 80, "layers": 2, "learning_rate": 1e-3, "anneal": False},
        "quick_beats": {"steps": 100, "batch_size": 16},
        "cpu_beats": {"steps": 3000, "batch_size": 16},
    }
    output = OutputSpec(reconstructs=True, own_scores=("paper",), offline_scores=("smoothed",))
    loss_name = "prediction"

    def build(self) -> LstmNetwork:
        return LstmNetwork(self.sensors, self.settings.hidden, self.settings.layers)

    def offline_score(self, values: Floats) -> Floats:
        return smoothed(self.own_score(self.residuals(values)[0]), self.settings.smoothing)
