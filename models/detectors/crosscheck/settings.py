"""The settings of `crosscheck`, and the limits that its training and its scoring share."""

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from plantwatch.models.detectors.neural.settings import NeuralSettings

MIN_LOG_SPREAD, MAX_LOG_SPREAD = -1.5, 2.0
CENTRED_LIMIT = 2.0


class CrosscheckSettings(NeuralSettings):
    window: PositiveInt = 3
    """Rows in a window. Unless you set it, it is chosen from the training rows."""
    steps: PositiveInt = 3000
    batch_size: PositiveInt = 128
    learning_rate: PositiveFloat = 5e-3
    anneal: bool = True
    hidden: PositiveInt = 16
    """Units of each sensor's network."""
    weight_decay: NonNegativeFloat = 0.05
    """AdamW's weight decay, which pulls the result toward the linear model."""
