"""What every network's settings have. Reading them needs no torch."""

from pydantic import PositiveFloat, PositiveInt

from plantwatch.models.detectors.base import WindowSettings

INPUT_LIMIT = 4.0  # normal readings lie within ±1; inputs far outside are clipped


class NeuralSettings(WindowSettings):
    """The settings of every neural detector."""

    steps: PositiveInt = 2000
    """Training steps."""
    batch_size: PositiveInt = 64
    """Windows in a training step."""
    learning_rate: PositiveFloat = 1e-3
    """The optimisers' step size."""
    anneal: bool = False
    """Whether the learning rate falls to zero by cosine annealing. It helps most in short trainings."""
    mixed_precision: bool = False
    """Whether to train in bfloat16 where that is safe: not with recurrent layers. Weights and scores stay float32."""
