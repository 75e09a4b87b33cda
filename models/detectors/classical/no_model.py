"""The control for every other detector: the control chart on the readings themselves."""

from plantwatch.models.core.arrays import Floats, Tensors
from plantwatch.models.detectors.base import Detector, DetectorSettings
from plantwatch.models.timeseries.training_data import Training


class NoModel(Detector[DetectorSettings]):
    """Expects each sensor's mean. Whatever it finds is found by the chart, and is not to a model's credit."""

    settings_class = DetectorSettings

    def fit(self, training: Training) -> None:
        self.mean = training.fit.values.mean(axis=0, dtype=float)

    def residuals(self, values: Floats, state: None = None) -> tuple[Floats, None]:
        return values - self.mean, None

    def tensors(self) -> Tensors:
        return {"mean": self.mean}

    def restore(self, tensors: Tensors) -> None:
        self.mean = tensors["mean"]
