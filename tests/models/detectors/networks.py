"""The classes that train a network, by their detectors' names."""

from plantwatch.models import DETECTORS
from plantwatch.models.detectors.crosscheck.training import CrosscheckTrainer
from plantwatch.models.detectors.neural.base import NeuralDetector

NETWORKS = {name: kind for name, kind in DETECTORS.items() if issubclass(kind, NeuralDetector)}
TRAINERS = NETWORKS | {"crosscheck": CrosscheckTrainer}
