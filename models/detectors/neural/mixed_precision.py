"""The precision in which networks compute: perhaps reduced in training, and always float32 for scores."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import torch
from torch import nn

from plantwatch.models.core.errors import PlantwatchWarning


def can_mix(network: nn.Module, device: torch.device) -> bool:
    """Whether bfloat16 is safe here, with a warning if not. It has float32's range, so no loss needs scaling."""
    if any(isinstance(part, nn.RNNBase) for part in network.modules()):
        reason = "this detector has recurrent layers, in which rounding builds up from row to row"
    elif device.type == "cuda" and torch.cuda.get_device_capability(device)[0] < 8:
        reason = "this GPU has no bfloat16"
    else:
        return True
    warnings.warn(
        f"mixed_precision is ignored: {reason}. Training in float32.", PlantwatchWarning, stacklevel=2
    )
    return False


def autocast(device: torch.device, enabled: bool) -> AbstractContextManager[Any]:
    if not torch.amp.is_autocast_available(device.type):
        return nullcontext()
    # A cache would hold on to weights that an optimiser has since changed within the same step.
    return torch.autocast(device.type, torch.bfloat16 if enabled else None, enabled, cache_enabled=False)


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Real float32, whatever the process has chosen.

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
    """By the older switch, which sets the newer ones too: torch raises an error wherever the two disagree."""
    if any(kind.fp32_precision == "tf32" for kind in kinds):
        for kind in kinds:
            undo.callback(setattr, kind, "fp32_precision", kind.fp32_precision)
        undo.callback(setattr, library, "allow_tf32", True)
        library.allow_tf32 = False
