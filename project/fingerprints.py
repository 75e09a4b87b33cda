"""What each stage depends on that dvc.yaml cannot name: its code, and settings that may be absent.

An installed package has no files in the project for `deps`. So the first stage of every run writes one
fingerprint per stage, and each stage depends on its own. This runs even when nothing has changed, and therefore
imports nothing heavy: imports are followed in the source text.
"""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from plantwatch.models.core.files import write_text
from plantwatch.models.detectors import OUR_MODULES, address
from plantwatch.project.paths import Project, is_experiment, unsettled_files

SHARED_STAGES = ("ingest", "validate", "prepare", "evaluate", "promote", "report")
DETECTOR_STAGES = ("windows", "train", "score", "threshold")

# These reach every part of the package, and change no result.
_NOT_FOLLOWED = frozenset(
    {__name__, "plantwatch.project.settings", "plantwatch.models.detectors", "plantwatch.tasks.stage"}
)
_IMPORT = re.compile(r"^\s*from (plantwatch[\w.]*) import (?:\(([^)]*)\)|(.*))", re.MULTILINE)
_LAYOUTS = "plantwatch.sources.layouts"


def stages_in_order(detectors: list[str]) -> list[str]:
    """By their names in DVC."""
    each = [f"{stage}@{name}" for stage in DETECTOR_STAGES for name in detectors]
    return [*SHARED_STAGES[:3], *each, *SHARED_STAGES[3:]]


def path_of(project: Project, stage: str) -> Path:
    """`stage` is its name in DVC, such as `train@beatgan`."""
    return project.state / "fingerprints" / f"{stage}.json"


def write_fingerprints(project: Project, params: dict[str, Any]) -> None:
    _note_registry(project)
    for name in stages_in_order(params["detectors"]):
        write_text(path_of(project, name), fingerprint(project, name, params))


def fingerprint(project: Project, name: str, params: dict[str, Any]) -> str:
    stage, _, detector = name.partition("@")
    code = _code([f"plantwatch.tasks.{stage}"], _NOT_FOLLOWED | OUR_MODULES)
    settings: dict[str, Any] = {}
    if detector:
        settings["model"] = model = (params.get("models") or {}).get(detector) or {}
        kinds = [
            model.get("detector", detector),
            *(["lstm"] if model.get("inputs") == "lstm_residuals" else []),
        ]
        code |= _code([address(kind).partition(":")[0] for kind in kinds], _NOT_FOLLOWED)
    if stage == "ingest":
        settings["unsettled"] = unsettled_files()
    if stage == "prepare":
        settings["max_gap"] = (params.get("ingest") or {}).get("max_gap")
    if stage == "train":
        settings["calibrate_on"] = (params.get("alarm") or {}).get("calibrate_on")
    if stage == "score":
        settings["chart"] = params.get("chart") or {}
    if (
        stage == "promote"
    ):  # its work is not done until it is done outside an experiment, and in this registry
        servers = [os.environ.get(f"MLFLOW_{kind}_URI", "") for kind in ("TRACKING", "REGISTRY")]
        settings["experiment"] = is_experiment()
        settings["registry"] = _hash((" ".join(servers) if any(servers) else _registry_id(project)).encode())
    return json.dumps({"settings": settings, "code": code}, indent=1, sort_keys=True, default=str) + "\n"


def settings_code() -> str:
    """One hash of the code that decides whether params.yaml is valid."""
    return _hash(json.dumps(_code(["plantwatch.project.settings", *OUR_MODULES], frozenset())).encode())


def _note_registry(project: Project) -> None:
    """A registry that was deleted is a new one, and has to be filled again."""
    if not (project.root / "mlflow.db").exists():
        write_text(project.state / "registry-id", uuid.uuid4().hex)


def _registry_id(project: Project) -> str:
    file = project.state / "registry-id"
    return file.read_text() if file.exists() else ""


def _code(modules: Iterable[str], skipped: frozenset[str]) -> dict[str, str]:
    """The hashes of `modules` and of all that they import from plantwatch."""
    hashes, waiting = {}, list(modules)
    while waiting:
        module = waiting.pop()
        if module not in hashes:
            hashes[module], imported = _read(module)
            waiting += imported - skipped
    return dict(sorted(hashes.items()))


@cache
def _read(module: str) -> tuple[str, frozenset[str]]:
    """A module's hash, with its templates, and the modules that it imports."""
    file = _file_of(module)
    if not module.startswith("plantwatch."):  # a detector from another package: all of that package
        return _hash(*(path.read_bytes() for path in _package_files(module))), frozenset()
    if file is None:
        raise ModuleNotFoundError(module)
    source = file.read_bytes()
    imported = set()
    for package, bracketed, plain in _IMPORT.findall(source.decode()):
        for name in re.findall(r"\w+", (bracketed or plain).partition("#")[0]):
            imported.add(f"{package}.{name}" if _file_of(f"{package}.{name}") else package)
    if module == _LAYOUTS:  # it may name its modules in strings
        imported |= {f"{module}.{path.stem}" for path in file.parent.glob("[!_]*.py")}
    templates = sorted(file.parent.glob("templates/*")) if b'"templates"' in source else []
    return _hash(source, *(path.read_bytes() for path in templates)), frozenset(filter(_file_of, imported))


@cache
def _file_of(module: str) -> Path | None:
    top, *inner = module.split(".")
    if top != "plantwatch" or not inner:
        return None
    base = _folder_of(f"{top}.{inner[0]}").joinpath(*inner[1:])
    found = [path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()]
    return found[0] if found and module.islower() else None  # `Monitor` is no module, on any file system


@cache
def _folder_of(package: str) -> Path:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(package)
    return Path(spec.origin).parent


def _package_files(module: str) -> list[Path]:
    spec = find_spec(module.partition(".")[0])
    if spec is None:
        raise ModuleNotFoundError(module)
    folders = spec.submodule_search_locations or ()
    return sorted(path for folder in folders for path in Path(folder).rglob("*.py")) or [
        Path(str(spec.origin))
    ]


def _hash(*contents: bytes) -> str:
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:16]
