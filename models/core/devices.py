"""Chooses the compute device: the CPU or a CUDA GPU."""

import ctypes
import re
import sys

from plantwatch.models.core.errors import PlantwatchError


def choose_device(asked: str) -> str:
    """The torch device for a `device` setting. `auto` takes a GPU if there is one; a named GPU must exist."""
    if asked == "cpu":
        return asked
    if not re.fullmatch(r"auto|cuda(:\d+)?", asked):
        raise PlantwatchError(f"device: should be auto, cpu, cuda or cuda:N, not '{asked}'.")
    if asked == "auto" and "torch" not in sys.modules and not _has_cuda_driver():
        return "cpu"
    import torch  # slow to import

    count = torch.cuda.device_count()
    if asked == "auto":
        return "cuda" if count and torch.cuda.is_available() else "cpu"
    if int(asked.partition(":")[2] or 0) >= count:
        raise PlantwatchError(
            f"device: '{asked}' is not present: torch {torch.__version__} finds {count} CUDA devices here. "
            "Set device to auto or cpu, or install torch with CUDA."
        )
    if not torch.cuda.is_available():
        raise PlantwatchError(
            f"device: '{asked}' is present, but torch {torch.__version__} cannot use it. "
            "Update the NVIDIA driver, or set device to auto or cpu."
        )
    return asked


def _has_cuda_driver() -> bool:
    try:
        return bool(ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"))
    except OSError:
        return False
