"""Packages a monitor as an MLflow pyfunc model that includes the code to run it."""

from importlib.metadata import version
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from mlflow.models import ModelSignature
from mlflow.pyfunc import save_model
from mlflow.types import ColSpec, Schema
from mlflow.types.schema import AnyType

from plantwatch import models
from plantwatch.models.monitor import Monitor

REQUIREMENTS = ("mlflow", "numpy", "pandas", "pydantic", "safetensors", "scipy", "torch", "entmax")
_FROM_ARCHIVE = '\n__path__[:] = [__path__[0] + "/modules.zip"]\n'


def package(monitor: Monitor, scratch: Path) -> Path:
    """Write the model into `scratch`, and return its folder."""
    code = scratch / "plantwatch"
    _bundle_code(code / "models")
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


def _bundle_code(package: Path) -> None:
    """Copy `plantwatch.models` as its `__init__.py` and one archive, from which Python imports the other modules.

    As single files they would take five times the space, and a request each on a server.
    """
    source = Path(models.__file__).parent
    package.mkdir(parents=True)
    start = (source / "__init__.py").read_text(encoding="utf-8")
    (package / "__init__.py").write_text(start + _FROM_ARCHIVE, encoding="utf-8")
    with ZipFile(package / "modules.zip", "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(set(source.rglob("*.py")) - {source / "__init__.py"}):
            archive.write(file, file.relative_to(source))


def _signature(monitor: Monitor) -> ModelSignature:
    """The model checks the types itself. MLflow would refuse whole numbers as `double`, and datetimes as `string`."""
    time = ColSpec(AnyType(), "time", required=monitor.scorer.clock is not None)
    sensors = [ColSpec(AnyType(), name) for name in monitor.sensors]
    outputs = [ColSpec("double", "score"), ColSpec("boolean", "alarm")]
    return ModelSignature(Schema([time, *sensors]), Schema([*outputs]))
