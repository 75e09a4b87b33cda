"""Installs Orion, the library of TadGAN's authors, apart from ours: it needs NumPy 1 and an old TensorFlow."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.measuring import MeasurementError
from benchmarks.rows import CHECKOUT

ENVIRONMENT = CHECKOUT / "build" / "orion"
REQUIREMENTS = [
    "orion-ml==0.7.1",
    "tensorflow-cpu==2.14.1",
    "numpy<2",
    "scikit-learn<1.6",  # its pyts passes `force_all_finite`, which was renamed then
    "setuptools<81",  # for pkg_resources
]
# Its TadGAN uses no torch, which would bring gigabytes of CUDA libraries; `tensorflow-cpu` is its TensorFlow.
LEFT_OUT = ["torch", "tensorflow"]


def orion_python() -> str:
    python, installed = ENVIRONMENT / "bin" / "python", ENVIRONMENT / "installed.txt"
    wanted = "\n".join(REQUIREMENTS)
    if not (python.exists() and installed.exists() and installed.read_text() == wanted):
        print(f"Installing Orion in {ENVIRONMENT}", file=sys.stderr)
        _uv(
            "venv",
            "--clear",
            "--python",
            sys.executable if sys.version_info[:2] == (3, 11) else "3.11",
            str(ENVIRONMENT),
        )
        excludes = ENVIRONMENT / "excludes.txt"
        excludes.write_text("\n".join(LEFT_OUT))
        _uv("pip", "install", "--python", str(python), "--excludes", str(excludes), *REQUIREMENTS)
        installed.write_text(wanted)
    return str(python)


def _uv(*arguments: str) -> None:
    uv = shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")
    if uv is None:
        raise MeasurementError("Installing Orion needs uv: pip install uv")
    # uv reads none of pip's variables by itself.
    pips = {"UV_FIND_LINKS": "PIP_FIND_LINKS", "UV_DEFAULT_INDEX": "PIP_INDEX_URL"}
    carried = {ours: os.environ[theirs] for ours, theirs in pips.items() if os.environ.get(theirs)}
    done = subprocess.run(
        [uv, "--quiet", *arguments], env=carried | dict(os.environ), capture_output=True, text=True
    )
    if done.returncode:
        raise MeasurementError(f"Orion could not be installed:\n{done.stderr}")
