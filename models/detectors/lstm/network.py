"""The prediction baseline of Geiger et al. (section 5.3.2)."""

from torch import Tensor, nn
from torch.nn.functional import pad


class LstmNetwork(nn.Module):
    def __init__(self, sensors: int, hidden: int, layers: int) -> None:
        super().__init__()
        self.body = nn.LSTM(sensors, hidden, layers, batch_first=True)
        self.head = nn.Linear(hidden, sensors)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """[batch, window, sensors] to each row as foreseen from the rows before it in its window, and the
        state [batch, hidden] from which the last was foreseen. The first row is foreseen from a row of zeros.
        """
        states, _ = self.body(pad(windows, (0, 0, 1, 0))[:, :-1])
        return self.head(states), states[:, -1]
