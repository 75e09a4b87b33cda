"""A plant's registry as the promotions page shows it, and the decisions that are made there."""

import os
import threading
from collections.abc import Hashable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote, urlsplit

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.project.paths import Project
from plantwatch.registry import aliases, approvals
from plantwatch.registry.connection import Registry
from plantwatch.registry.records import Version
from plantwatch.registry.versions import find, holders
from plantwatch.web.comparison import SideBySide, compare
from plantwatch.web.fleet import Plant, describe

LOCAL_MLFLOW = "http://127.0.0.1:5000"
PATIENCE_SECONDS = 0.3
MOVES_SHOWN = 10

_comparing = threading.Lock()  # one at a time, since each reads a plant's whole test span


@dataclass(frozen=True)
class Review:
    holders: dict[str, Version]
    columns: list[tuple[str, Version]]
    """The versions to compare, each with its role."""
    gate: GateRecord | None
    """The latest run's."""
    comparison: SideBySide | None
    """None while it is being made, or if there is a `problem`."""
    problem: str
    moves: list[aliases.Move]
    """The last changes of champion and challenger, newest first."""
    mlflow: str


def review_of(plant: Plant) -> Review:
    registry, held = _registry(plant.project.root, plant.name), note_challenger(plant)
    gate = None
    with suppress(OSError, PlantwatchError):  # no run has ended yet, or one is under way
        gate = GateRecord.read(plant.project.reports / "gate.json")
    columns = _columns(registry, held, gate)
    comparison, problem = _comparison(plant.project, registry, [version for _, version in columns])
    moves = [move for move in aliases.history(registry) if move.alias in ("champion", "challenger")]
    newest = moves[::-1][:MOVES_SHOWN]
    return Review(held, columns, gate, comparison, problem, newest, _mlflow_link(plant.name))


def note_challenger(plant: Plant) -> dict[str, Version]:
    """Tell `plant` whether a version waits for approval. Returns the holder of each alias."""
    held = holders(_registry(plant.project.root, plant.name))
    plant.challenger = str(held["challenger"]) if "challenger" in held else None
    return held


def decide(plant: Plant, action: str, shown: int, who: str, note: str) -> None:
    """Approve or reject the challenger, or roll the champion back. `shown` is its number on the person's page."""
    registry = _registry(plant.project.root, plant.name)
    if action == "rollback":
        approvals.roll_back(registry, who, note, champion=shown)
    elif action == "reject":
        approvals.reject(registry, shown, who, note)
    else:
        with registry.locked():
            if "challenger" not in (version := find(registry, shown)).aliases:
                raise PlantwatchError(f"Nothing was changed: {version} no longer waits for approval.")
            approvals.approve(registry, shown, who, note)
    note_challenger(plant)


@lru_cache(maxsize=1024)
def _registry(root: Path, name: str) -> Registry:
    return Registry(root, name)


def _columns(
    registry: Registry, held: dict[str, Version], gate: GateRecord | None
) -> list[tuple[str, Version]]:
    roles = ("challenger", "champion") if "challenger" in held else ("champion", "previous")
    columns = [(role, held[role]) for role in (*roles, "baseline") if role in held]
    for name, number in gate.versions.items() if gate else ():
        if name in BASELINES:
            with suppress(PlantwatchError):  # gate.json may come from another registry
                columns.append(("baseline", find(registry, number)))
    first = {version.number: role for role, version in reversed(columns)}
    return list({version.number: (first[version.number], version) for _, version in columns}.values())


_comparisons: dict[Path, tuple[Hashable, Future[SideBySide]]] = {}


def _comparison(
    project: Project, registry: Registry, versions: list[Version]
) -> tuple[SideBySide | None, str]:
    """The comparison if it is ready, or why there is none. Scoring can take minutes, so a thread does it."""
    if not versions:
        return None, ""
    try:
        ingested, prepared = (folder.stat().st_mtime_ns for folder in (project.ingested, project.judging))
    except OSError:
        return None, "The test span is not on disk. A retraining may be under way; if not, run `dvc repro`."

    def compare_into(result: Future[SideBySide]) -> None:
        try:
            with _comparing:
                result.set_result(compare(project, registry, versions))
        except Exception as error:
            result.set_exception(error)

    key = (ingested, prepared, *(version.number for version in versions))
    known, result = _comparisons.get(project.root, (None, Future()))
    if known != key:
        result = Future()
        _comparisons[project.root] = key, result
        threading.Thread(target=compare_into, args=[result], daemon=True).start()
        wait([result], PATIENCE_SECONDS)
    if not result.done():
        return None, ""
    if isinstance(error := result.exception(), Exception):
        _comparisons.pop(project.root, None)  # the cause may pass
        return None, f"These versions cannot be compared at present. {describe(error)}"
    return result.result(), ""


def _mlflow_link(name: str) -> str:
    """The model's page on the user's own server, less any password, or else where `plantwatch ui` serves it."""
    own = urlsplit(os.environ.get("MLFLOW_TRACKING_URI", ""))
    server = LOCAL_MLFLOW
    if own.scheme in ("http", "https"):
        server = f"{own.scheme}://{own.netloc.rpartition('@')[2]}{own.path.rstrip('/')}"
    return f"{server}/#/models/{quote(name, safe='')}"
