"""SoftDTW (Cuturi and Blondel, 2017): dynamic time warping with a smooth minimum, so that it can be a loss."""

import torch
from torch import Tensor
from torch.nn.functional import pad

BARRED = 1e12  # the cost of a cell outside the table; infinity would make gradients NaN


def soft_dtw(first: Tensor, second: Tensor, gamma: float) -> Tensor:
    """SoftDTW of [batch, n, channels] and [batch, m, channels], as [batch]. It tends to DTW as `gamma` falls.

    A cell of the cost table needs only the two anti-diagonals before its own, so it takes n + m - 1 array steps.
    """
    squares = first.square().sum(2)[:, :, None] + second.square().sum(2)[:, None, :]
    diagonals = _anti_diagonals(torch.baddbmm(squares, first, second.transpose(1, 2), alpha=-2) / -gamma)
    # In units of -gamma, the soft minimum is a log-sum-exp. Entry i of a diagonal lies in row i of the table.
    last, older_above = diagonals[0], torch.full_like(diagonals[0], -BARRED)
    for diagonal in diagonals[1:]:
        above = pad(last[:, :-1], (1, 0), value=-BARRED)
        last, older_above = diagonal + torch.stack([last, above, older_above]).logsumexp(0), above
    return -gamma * last[:, -1]


def _anti_diagonals(table: Tensor) -> tuple[Tensor, ...]:
    """Split [batch, n, m] into its n + m - 1 anti-diagonals, each [batch, n], by padding and reshaping."""
    batch, rows, columns = table.shape
    count = rows + columns - 1
    padded = pad(table, (0, rows), value=-BARRED).flatten(1)
    return padded[:, : rows * count].reshape(batch, rows, count).permute(2, 0, 1).contiguous().unbind()


def soft_dtw_loss(found: Tensor, wanted: Tensor, gamma: float) -> Tensor:
    """The SoftDTW divergence of two [batch, ticks, channels], on the scale of a mean squared error.

    Plain SoftDTW can be negative, and is lower for a blurred copy of `wanted` than for `wanted` itself.
    Taking away each side's SoftDTW with itself leaves zero, and no gradient, where the two are equal.
    """
    with torch.no_grad():
        wanted_itself = soft_dtw(wanted, wanted, gamma)
    between, found_itself = soft_dtw(found.repeat(2, 1, 1), torch.cat([wanted, found]), gamma).chunk(2)
    return (between - (found_itself + wanted_itself) / 2).mean() / found[0].numel()
