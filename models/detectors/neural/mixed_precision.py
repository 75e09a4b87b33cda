"""Mixed precision: training may use bfloat16, and scoring always uses float32."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import torch
from torch import nn

from plantwatch.models.core.errors import warn


def can_mix(network: nn.Module, device: torch.device) -> bool:
    """Return whether bfloat16 is safe here, and warn if not. It has float32's range, so losses need no scaling."""
    if any(isinstance(part, nn.RNNBase) for part in network.modules()):
        reason = "this detector has recurrent layers, in which rounding builds up from row to row"
    elif device.type == "cuda" and torch.cuda.get_device_capability(device)[0] < 8:
        reason = "this GPU has no bfloat16"
    else:
        return True
    warn(f"mixed_precision is ignored: {reason}. Training in float32.")
    return False


def autocast(device: torch.device, enabled: bool) -> AbstractContextManager[Any]:
    if not torch.amp.is_autocast_available(device.type):
        return nullcontext()
    # A cache would hold on to weights that an optimiser has since changed within the same step.
    return torch.autocast(device.type, torch.bfloat16 if enabled else None, enabled, cache_enabled=False)


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Force IEEE float32, whatever precision the process has chosen.

    cuDNN uses TF32 by default. It keeps three digits, so a score would depend on its batch and its device.
    """
    with ExitStack() as undo, autocast(device, enabled=False):
        backends: Any = torch.backends
        if device.type == "cuda":
            _without_tf32(undo, backends.cudnn, [backends.cudnn.conv, backends.cudnn.rnn])
            _without_tf32(undo, backends.cuda.matmul, [backends.cuda.matmul])
        for kind in (backends.mkldnn.matmul, backends.mkldnn.conv, backends.mkldnn.rnn):
            if kind.fp32_precision in ("tf32", "bf16"):
                undo.callback(setattr, kind, "fp32_precision", kind.fp32_precision)
                kind.fp32_precision = "ieee"
        yield


def _without_tf32(undo: ExitStack, library: Any, kinds: list[Any]) -> None:
    """Turn TF32 off by the older switch, which also sets the newer ones. torch fails if they disagree."""
    if any(kind.fp32_precision == "tf32" for kind in kinds):
        for kind in kinds:
            undo.callback(setattr, kind, "fp32_precision", kind.fp32_precision)
        undo.callback(setattr, library, "allow_tf32", True)
        library.allow_tf32 = False
