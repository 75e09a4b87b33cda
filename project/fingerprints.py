"""What each stage depends on that dvc.yaml cannot name: its code, and optional settings.

An installed package has no files in the project for `deps`. So the first stage of every run writes one
fingerprint file per stage, and each stage depends on its own. This runs even when nothing has changed, so it
imports nothing heavy.

A fingerprint hashes the modules that the stage imports. Optional settings go there too, since DVC fails on a
parameter that is absent. `configure` always runs, so `dvc status` always lists it, and shows changes of code and of
`models` only after it has run.
"""

import json
import os
import uuid
from functools import cache
from pathlib import Path
from typing import Any

from plantwatch.models.core.files import write_text
from plantwatch.models.detectors import OUR_MODULES, address
from plantwatch.models.detectors.ensemble.members import kind_of, members_of
from plantwatch.project.code_hashes import CodeHashes, short_hash
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.stages import STAGES, stages_in_order

# Keys of params.yaml that a stage reads, but that dvc.yaml does not list for it. DVC fails on a listed key that
# is absent, so every optional key goes here.
OPTIONAL_SETTINGS = {
    "prepare": ("ingest.max_gap", "sensors", "operation"),
    "train": ("alarm.calibrate_on",),
    "score": ("chart",),
}

# These modules change no result. Most of them import nearly all others.
_NOT_FOLLOWED = frozenset(
    {
        __name__,
        "plantwatch.models.detectors",
        "plantwatch.project.log",
        "plantwatch.project.machine_faults",
        "plantwatch.project.settings",
        "plantwatch.tasks.console",
        "plantwatch.tasks.stage",
    }
)


def path_of(project: Project, stage: str) -> Path:
    """The fingerprint file of a stage, given by its DVC name, such as `train@beatgan`."""
    return project.state / "fingerprints" / f"{stage}.json"


def write_fingerprints(project: Project, params: dict[str, Any]) -> None:
    """Write the fingerprint file of every stage."""
    if not (project.root / "mlflow.db").exists():  # a new id makes `promote` fill the registry again
        write_text(project.state / "registry-id", uuid.uuid4().hex)
    for name in stages_in_order(params["detectors"]):
        write_text(path_of(project, name), fingerprint(project, name, params))
    _code_hashes(project.state).save()


def fingerprint(project: Project, name: str, params: dict[str, Any]) -> str:
    """The JSON text that changes whenever the stage with the DVC name `name` must run again."""
    stage, _, detector = name.partition("@")
    hashes = _code_hashes(project.state)
    code = hashes.of([STAGES[stage].module], _NOT_FOLLOWED | OUR_MODULES)
    given = {key: _look_up(params, key) for key in OPTIONAL_SETTINGS.get(stage, ())}
    settings = {key: value for key, value in given.items() if value not in (None, {})}
    if detector:
        models = params.get("models") or {}
        members = members_of(detector, params.get("detectors", ()), models)
        settings["model"] = models.get(detector) or {}
        if members:
            settings["members"] = [[member, models.get(member) or {}] for member in members]
        kinds = [kind_of(each, models) for each in (detector, *members)]
        if any((models.get(each) or {}).get("inputs") == "lstm_residuals" for each in (detector, *members)):
            kinds.append("lstm")
        code |= hashes.of([address(kind).partition(":")[0] for kind in kinds], _NOT_FOLLOWED)
    if stage == "promote":  # it must run again after an experiment, and for another registry
        settings |= {"experiment": is_experiment(), "registry": short_hash(_registry_id(project).encode())}
    return json.dumps({"settings": settings, "code": code}, indent=1, sort_keys=True, default=str) + "\n"


def settings_code(project: Project) -> str:
    """One hash of the code that decides whether params.yaml is valid."""
    code = _code_hashes(project.state).of(["plantwatch.project.settings", *OUR_MODULES])
    return short_hash(json.dumps(code).encode())


@cache
def _code_hashes(state: Path) -> CodeHashes:
    return CodeHashes(state / "code-hashes.json")


def _look_up(params: Any, dotted_key: str) -> Any:
    for key in dotted_key.split("."):
        params = (params or {}).get(key)
    return params


def _registry_id(project: Project) -> str:
    servers = [os.environ.get(f"MLFLOW_{kind}_URI", "") for kind in ("TRACKING", "REGISTRY")]
    file = project.state / "registry-id"
    return " ".join(servers) if any(servers) else file.read_text() if file.exists() else ""
