"""Turns a series into a Gramian angular field and a recurrence plot (Xu et al., section 3.1)."""

import torch
from torch import Tensor


def as_images(series: Tensor) -> Tensor:
    """[batch, ticks] to [batch, 2, ticks, ticks]: the Gramian angular summation field, and the recurrence plot."""
    low, high = torch.aminmax(series, dim=1, keepdim=True)
    # Eq. 1; a flat window gives 0.
    cosine = ((2 * series - high - low) / (high - low).clamp(min=1e-6)).clamp(-1, 1)
    sine = ((1 - cosine) * (1 + cosine)).sqrt()
    ones = torch.ones_like(series)
    # Each image is a sum of two outer products (Eq. 2, 4), so one multiplication writes both.
    left = torch.stack([cosine, -sine, series, -ones], dim=1).unflatten(1, (2, 2))
    right = torch.stack([cosine, sine, ones, series], dim=1).unflatten(1, (2, 2))
    images = left.mT @ right
    images[:, 1].abs_()
    return images
