"""What all neural detectors share. The names in `base` can also be imported from here.

- `base`: `NeuralDetector`, with the one training loop
- `settings`: the settings that all networks have
- `batches`: moves training windows to the device
- `mixed_precision`: bfloat16 training
- `determinism`: seeds, and cuDNN's switches
- `checkpoints`: resumes a stopped training
"""

from importlib import import_module
from typing import Any

_MODULES = ("base", "batches", "checkpoints", "determinism", "mixed_precision", "settings")


def __getattr__(name: str) -> Any:
    if name.startswith("_") or name in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.base"), name)
