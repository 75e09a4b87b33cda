"""The prediction baseline of Geiger et al. (section 5.3.2)."""

from torch import Tensor, nn
from torch.nn.functional import pad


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
