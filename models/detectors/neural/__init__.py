"""What all neural detectors share. The names in `base` can also be imported from here.

- `base`: `NeuralDetector`, with the one training loop
- `reconstruction`: the base of the networks that rebuild a window
- `settings`: the settings that all networks have
- `batches`: moves training windows to the device
- `mixed_precision`: bfloat16 training
- `determinism`: seeds, and cuDNN's switches
- `checkpoints`: resumes a stopped training

All networks differ from their papers in three ways. Outputs are linear, since readings may leave the range of
training. Noise at the noise floor is added in training. And outside the `paper` preset windows are short, because
only the last row is scored.
"""

from importlib import import_module
from typing import Any

_MODULES = ("base", "batches", "checkpoints", "determinism", "mixed_precision", "reconstruction", "settings")


def __getattr__(name: str) -> Any:
    if name.startswith("_") or name in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.base"), name)
