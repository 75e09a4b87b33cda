"""The base of the networks that rebuild a window, and are scored by the error in its last row."""

import numpy as np
from torch import Tensor
from torch.nn.functional import mse_loss

from plantwatch.models.core.arrays import Floats
from plantwatch.models.detectors.neural.base import Losses, M, N, NeuralDetector, Optimizers, adam, descend


class Reconstructor(NeuralDetector[N, M]):
    """Its network maps windows to their reconstructions and latent vectors. It trains on every row's error."""

    loss_name = "reconstruction"

    def optimizers(self) -> Optimizers:
        return {"network": adam([self.network], self.settings.learning_rate)}

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        loss = mse_loss(self.network(batch)[0], batch)
        descend(optimizers["network"], loss)
        return {self.loss_name: loss}

    def examine(self, batch: Tensor) -> tuple[Tensor, None]:
        return self.network(batch)[0][:, -1], None

    def reveal(self, batch: Tensor) -> dict[str, Tensor]:
        rebuilt, latent = self.network(batch)
        return {"reconstruction": rebuilt, "latent": latent}

    def own_score(self, residuals: Floats) -> Floats:
        """The Euclidean norm of the last row's error (BeatGAN's Eq. 2, section 4.2.2)."""
        return np.linalg.norm(residuals, axis=1)
