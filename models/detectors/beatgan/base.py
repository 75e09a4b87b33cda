"""What both forms of BeatGAN share: the training step of Algorithm 1."""

from typing import Annotated, Literal, TypeVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import mse_loss, softplus

from plantwatch.models.core.arrays import Ints
from plantwatch.models.detectors.base import OutputSpec
from plantwatch.models.detectors.beatgan.soft_dtw import soft_dtw_loss
from plantwatch.models.detectors.neural.base import Losses, Optimizers, adam, descend
from plantwatch.models.detectors.neural.mixed_precision import autocast
from plantwatch.models.detectors.neural.reconstruction import Reconstructor
from plantwatch.models.detectors.neural.settings import NeuralSettings
from plantwatch.models.timeseries.windows import WindowPlan, plan_windows

Distance = Literal["mse", "soft_dtw"]


class FeatureMatchingSettings(NeuralSettings):
    warped_copies: NonNegativeInt = 2
    warp_anchor: Annotated[float, Field(ge=0, lt=1)] = 0
    """The place that time warps leave where it is, as a share of the window. For ECG it is the R peak."""
    anneal: bool = True
    latent: PositiveInt = 20
    """Size of the latent vector."""
    adversarial_weight: NonNegativeFloat = 0.1
    """The weight of feature matching, λ in Eq. 9."""
    reconstruction_loss: Distance = "mse"
    """The loss between a window and its reconstruction. `soft_dtw` tolerates changes of speed."""
    feature_loss: Distance = "mse"
    """The loss between the discriminator's features of a window and of its reconstruction."""
    soft_dtw_gamma: PositiveFloat = 0.1
    """SoftDTW's smoothing γ. Near zero, SoftDTW equals DTW."""


class BeatGanNetwork(nn.Module):
    """BeatGAN's encoder, decoder and discriminator. The discriminator is an encoder with one output, a logit."""

    def __init__(self, encoder: nn.Module, decoder: nn.Module, discriminator: nn.Module) -> None:
        super().__init__()
        self.encoder = encoder
        self.decoder = decoder
        self.discriminator = discriminator

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """The reconstruction and the latent vector."""
        latent, _ = self.encoder(windows)
        return self.decoder(latent), latent


F = TypeVar("F", bound=FeatureMatchingSettings)


class FeatureMatchingGan(Reconstructor[F, BeatGanNetwork]):
    """An autoencoder trained with feature matching (Algorithm 1). A subclass chooses the layers."""

    output = OutputSpec(reconstructs=True, own_scores=("paper",))

    def plan(self, recording: Ints, seed: int) -> WindowPlan:
        own = self.settings
        return plan_windows(recording, own.window, own.stride, own.warped_copies, seed, own.warp_anchor)

    def optimizers(self) -> Optimizers:
        network, rate = self.network, self.settings.learning_rate
        return {
            "generator": adam([network.encoder, network.decoder], rate, momentum=0.5),
            "discriminator": adam([network.discriminator], rate, momentum=0.5),
        }

    def train_step(self, batch: Tensor, optimizers: Optimizers, step: int) -> Losses:
        settings, discriminator = self.settings, self.network.discriminator
        rebuilt, _ = self.network(batch)
        reconstruction = self._distance(settings.reconstruction_loss, rebuilt, batch)
        if not settings.adversarial_weight:
            descend(optimizers["generator"], reconstruction)
            return {"reconstruction": reconstruction}

        # One pass of the discriminator serves both losses, so the generator must move first.
        (real, wanted), (fake, found) = discriminator(batch), discriminator(rebuilt)
        matching = self._distance(settings.feature_loss, found, wanted.detach())  # Eq. 8
        generator_loss = reconstruction + settings.adversarial_weight * matching  # Eq. 9, 12
        descend(optimizers["generator"], generator_loss, keep_graph=True)
        discriminator_loss = softplus(-real).mean() + softplus(fake).mean()  # Eq. 10, negated
        descend(optimizers["discriminator"], discriminator_loss)
        return {
            "reconstruction": reconstruction,
            "feature_matching": matching,
            "discriminator": discriminator_loss,
        }

    def _distance(self, kind: Distance, found: Tensor, wanted: Tensor) -> Tensor:
        if kind == "soft_dtw":
            # float32, because the distances are small differences of large squares.
            with autocast(found.device, enabled=False):
                return soft_dtw_loss(found.float(), wanted.float(), self.settings.soft_dtw_gamma)
        return mse_loss(found, wanted)
