"""The versions of a plant's registered model."""

import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.registry.store import Store

if TYPE_CHECKING:
    from plantwatch.models.evaluation.gate_record import Proof
    from plantwatch.models.monitor import Monitor

ALIASES = ("champion", "challenger", "previous", "baseline")
MODEL, MONITOR = "model", "model/artifacts/monitor"


@dataclass(frozen=True)
class Version:
    """One registered monitor. `description` is its verdict, and `run` the id of its MLflow run."""

    number: int
    aliases: tuple[str, ...]
    created: datetime
    run: str
    tags: Mapping[str, str]
    description: str

    @property
    def detector(self) -> str:
        return self.tags.get("detector", "unknown")

    @property
    def reasons(self) -> list[str]:
        """The sentences of the version's newest verdict."""
        return [line.removeprefix("- ") for line in self.description.splitlines() if line.startswith("- ")]

    @property
    def proof(self) -> "Proof | None":
        """The level of proof in the newest verdict. Older releases have no such tag: what they passed was proven."""
        tag = self.tags.get("proof", "proven" if self.fact("passed") else "none")
        return "proven" if tag == "proven" else "likely" if tag == "likely" else None

    def fact(self, tag: str) -> Any:
        """The value of a tag that holds JSON, or None if the tag is absent."""
        return json.loads(self.tags.get(tag, "null"))

    def __str__(self) -> str:
        return f"{self.detector} (version {self.number})"


def registered_model(store: Store) -> RegisteredModel | None:
    try:
        return store.client.get_registered_model(store.name) if store.exists else None
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return None
        raise


def versions(store: Store) -> list[Version]:
    """Every version of the model, oldest first."""
    model = registered_model(store)
    if model is None:
        return []
    page = store.client.search_model_versions(f"name = '{store.name}'")
    found = list(page)
    while page.token:
        page = store.client.search_model_versions(f"name = '{store.name}'", page_token=page.token)
        found += page
    return sorted((_version(entry, model) for entry in found), key=lambda version: version.number)


def holders(store: Store) -> dict[str, Version]:
    """The version that holds each alias."""
    model = registered_model(store)
    if model is None:
        return {}
    fetch = store.client.get_model_version
    return {alias: _version(fetch(store.name, str(number)), model) for alias, number in model.aliases.items()}


def _version(entry: ModelVersion, model: RegisteredModel) -> Version:
    # Versions that were searched for come back without their aliases.
    aliases = tuple(
        sorted(alias for alias, number in model.aliases.items() if int(number) == int(entry.version))
    )
    created = datetime.fromtimestamp(entry.creation_timestamp / 1000, UTC)
    return Version(
        int(entry.version), aliases, created, entry.run_id or "", entry.tags, entry.description or ""
    )


def find(store: Store, wanted: str) -> Version:
    """Find a version by alias or number, or the newest version of a detector by the detector's name."""
    known = versions(store)
    if not known:
        raise PlantwatchError("The registry is empty. Run `dvc repro` to train and register monitors.")
    for version in reversed(known):
        if wanted.removeprefix("@") in (*version.aliases, str(version.number), version.detector):
            return version
    if wanted in ALIASES:
        raise PlantwatchError(
            f"No version holds the alias '{wanted}'. `plantwatch registry list` shows them all."
        )
    if wanted.isdigit():
        raise PlantwatchError(f"There is no version {wanted}. The newest is {known[-1].number}.")
    names = dict.fromkeys(name for version in known for name in (*version.aliases, version.detector))
    raise PlantwatchError(
        f"'{wanted}' is no alias, version or detector in the registry. {suggest(wanted, names)}"
    )


def in_service(store: Store) -> Version:
    """The version in service: the champion, or the baseline if there is no champion."""
    held = holders(store)
    return held.get("champion") or held.get("baseline") or find(store, "champion")


def load_monitor(store: Store, version: Version, device: str = "cpu") -> "Monitor":
    from plantwatch.models.monitor import Monitor  # slow to import, and not needed to list versions

    if "pruned" in version.tags:
        raise PlantwatchError(f"The files of {version} were pruned. Only its verdict is kept.")
    with TemporaryDirectory() as scratch:
        return Monitor.load(download(store, version, MONITOR, Path(scratch) / "monitor"), device)


def download(store: Store, version: Version, artifacts: str, target: Path) -> Path:
    """Copy one of the version's folders to `target`."""
    with TemporaryDirectory() as scratch:
        try:
            return shutil.copytree(store.client.download_artifacts(version.run, artifacts, scratch), target)
        except (MlflowException, OSError) as error:
            raise PlantwatchError(f"The files of {version} cannot be read: {error}") from error


def set_tags(store: Store, version: Version, tags: Mapping[str, str]) -> None:
    for name, value in tags.items():
        if version.tags.get(name) != value:
            store.client.set_model_version_tag(store.name, str(version.number), name, value)
