"""Numbered migrations of a registry. Only this module knows the tags of earlier releases.

The registered model and each version carry their format in the tag `format`. Without it, that is format 1: all that
was registered before formats had numbers. A step is a function of the tags alone, and can be repeated.

So a look-up upgrades what it reads in memory. It needs no right to write, and a local copy is upgraded while the
registry is away. The first change to the registry stores the new tags. They only add to the old ones.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from plantwatch.registry.connection import Registry
from plantwatch.registry.errors import RegistryError
from plantwatch.registry.records import Model, Version

Record = TypeVar("Record", Model, Version)


def _state_proofs_and_reports(record: Model | Version) -> dict[str, str]:
    """To format 2. The gate once passed only what was proven, and every version had a copy of the report."""

    def with_proof(move: dict[str, Any]) -> dict[str, Any]:
        return {**move, "proof": move.get("proof", "proven" if move["evidence"] else None)}

    tags = record.tags
    if isinstance(record, Model):
        plan = json.loads(tags.get("pending_moves", "null"))
        if plan is None or "shared" in plan:
            return {}
        plan |= {"shared": {}, "moves": [with_proof(move) for move in plan["moves"]]}
        return {"pending_moves": json.dumps(plan, ensure_ascii=False)}
    added = {
        tag: json.dumps(with_proof(json.loads(move)), ensure_ascii=False)
        for tag, move in tags.items()
        if tag.startswith("moved.")
    }
    if "fingerprint" in tags:  # or else it was registered by hand
        added["proof"] = tags.get("proof", "proven" if tags.get("passed") == "true" else "none")
        if not {"files_hash", "report", "pruned"} & set(tags):  # the hash came with the shared report
            added["report"] = str(record.number)
    return added


STEPS: list[Callable[[Model | Version], Mapping[str, str]]] = [_state_proofs_and_reports]
"""The first takes format 1 to 2, and so on. Each returns the tags to set."""
FORMAT, CURRENT = "format", str(len(STEPS) + 1)


def upgraded(record: Record) -> Record:
    """The model or the version in today's format."""
    found = record.tags.get(FORMAT, "")
    number = int(found) if found.isdecimal() else 1
    if number > int(CURRENT):
        raise RegistryError(
            f"The registry has format {found}, from a newer plantwatch. This one knows formats up to {CURRENT}. "
            "Upgrade plantwatch."
        )
    for step in STEPS[number - 1 :]:
        record = replace(record, tags={**record.tags, **step(record), FORMAT: CURRENT})
    return record


def migrate(registry: Registry) -> None:
    """Store today's format, under the registry's lock. Each `format` is set last, so a kill only delays this."""
    from plantwatch.registry.client_reader import ClientReader  # MLflow is slow to import

    reader, client = ClientReader(registry), registry.client
    model = reader.model()
    if model is None or not (changes := _changes(model)):
        return
    for version in reader.all():
        for tag, value in _changes(version):
            client.set_model_version_tag(registry.name, str(version.number), tag, value)
    for tag, value in changes:
        client.set_registered_model_tag(registry.name, tag, value)


def _changes(record: Record) -> list[tuple[str, str]]:
    return sorted(upgraded(record).tags.items() - record.tags.items(), key=lambda tag: tag[0] == FORMAT)
