"""Packages a monitor as an MLflow pyfunc model that includes the code to run it."""

import shutil
from importlib.metadata import version
from pathlib import Path

from mlflow.models import ModelSignature
from mlflow.pyfunc import save_model
from mlflow.types import ColSpec, Schema
from mlflow.types.schema import AnyType

from plantwatch import models
from plantwatch.models.monitor import Monitor

REQUIREMENTS = ("mlflow", "numpy", "pandas", "pydantic", "safetensors", "scipy", "torch", "entmax")


def package(monitor: Monitor, scratch: Path) -> Path:
    """Write the model into `scratch`, and return its folder."""
    code = scratch / "plantwatch"
    shutil.copytree(
        Path(models.__file__).parent, code / "models", ignore=shutil.ignore_patterns("__pycache__")
    )
    monitor.save(scratch / "monitor")
    save_model(
        str(scratch / "model"),
        python_model=str(Path(__file__).with_name("served.py")),
        artifacts={"monitor": str(scratch / "monitor")},
        code_paths=[str(code)],
        signature=_signature(monitor),
        # Inferring these is slow, and no index has the `+cpu` build under that name.
        pip_requirements=[f"{name}=={version(name).partition('+')[0]}" for name in REQUIREMENTS],
    )
    return scratch / "model"


def _signature(monitor: Monitor) -> ModelSignature:
    time = ColSpec(AnyType(), "time", required=monitor.scorer.clock is not None)
    sensors = [ColSpec("double", name) for name in monitor.sensors]
    outputs = [ColSpec("double", "score"), ColSpec("boolean", "alarm")]
    return ModelSignature(Schema([time, *sensors]), Schema([*outputs]))
