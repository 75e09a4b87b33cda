"""Moves aliases between versions, and records who moved each alias, when and why."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.evaluation.gate_record import Proof
from plantwatch.registry.connection import Registry
from plantwatch.registry.identity import claim
from plantwatch.registry.index import rewriting_index
from plantwatch.registry.migrations import migrate
from plantwatch.registry.records import Version
from plantwatch.registry.versions import holder, registered_model, versions

GATE = "the gate"
PENDING, HOLD, MOVED = "pending_moves", "rollback_hold", "moved"
# A plan must fit a tag of 5,000 characters, even if JSON doubles each of these.
MAX_WHY, MAX_WHO = 2000, 100


@dataclass(frozen=True)
class Move:
    """One change of an alias, from version `before` to `version`."""

    time: str
    alias: str
    version: int | None
    """None where the alias was removed."""
    before: int | None
    who: str
    why: str
    evidence: str | None
    """Whether the gate chose the version on `labelled` incidents or on `injected` faults."""
    proof: Proof | None
    """How surely the version beat the baselines, when the gate chose it."""


@contextmanager
def changing(registry: Registry) -> Iterator[None]:
    """Lock the registry for a change. It must be this project's. It is migrated, and interrupted moves are finished."""
    with registry.locked(), rewriting_index(registry):
        claim(registry)
        migrate(registry)
        if (model := registered_model(registry)) and PENDING in model.tags:
            _carry_out(registry, json.loads(model.tags[PENDING]))
        yield


def move(
    registry: Registry,
    targets: Mapping[str, Version | None],
    who: str,
    why: str,
    evidence: str | None = None,
    proof: Proof | None = None,
    hold: bool | None = None,
) -> None:
    """Move several aliases as one transaction. `hold` sets or clears the need for approval after a rollback.

    Call this within `changing`. MLflow moves one alias at a time, so the whole plan is stored first. If the
    process is killed, the next process that changes the registry finishes the plan.
    """
    model = registered_model(registry)
    held = model.aliases if model else {}
    numbers = {alias: version.number if version else None for alias, version in targets.items()}
    moves = [
        {"alias": alias, "version": number, "before": held.get(alias)}
        for alias, number in numbers.items()
        if number != held.get(alias)
    ]
    if moves:
        shared = {
            "time": datetime.now(UTC).isoformat(timespec="microseconds"),
            "who": _storable(who, MAX_WHO),
            "why": _storable(why, MAX_WHY),
            "evidence": evidence,
            "proof": proof,
        }
        plan = {"moves": moves, "shared": shared, "hold": hold}
        registry.client.set_registered_model_tag(registry.name, PENDING, json.dumps(plan, ensure_ascii=False))
        _carry_out(registry, plan)


def _storable(text: str, length: int) -> str:
    """`text` on one line, without the characters that a database refuses or that JSON writes as six."""
    text = re.sub(r"[\x00-\x1f\ud800-\udfff]+", " ", text).strip()
    if len(text) > length:
        warn(f"Only the first {length:,} characters of '{text[:30]}…' are kept in the history.")
    return text[:length]


def _carry_out(registry: Registry, plan: Mapping[str, Any]) -> None:
    """Repeating this is safe."""
    client = registry.client
    if plan["hold"] is not None:
        client.set_registered_model_tag(registry.name, HOLD, json.dumps(plan["hold"]))
    for step in (Move(**plan["shared"] | entry) for entry in plan["moves"]):
        if step.version is None:
            client.delete_registered_model_alias(registry.name, step.alias)
        else:
            client.set_registered_model_alias(registry.name, step.alias, str(step.version))
        tag = f"{MOVED}.{datetime.fromisoformat(step.time):%Y%m%dT%H%M%S.%f}.{step.alias}"
        record = json.dumps(asdict(step), ensure_ascii=False)
        client.set_model_version_tag(registry.name, str(step.version or step.before), tag, record)
    client.delete_registered_model_tag(registry.name, PENDING)


def moves_of(version: Version) -> list[Move]:
    return [Move(**version.fact(tag)) for tag in sorted(version.tags) if tag.startswith(f"{MOVED}.")]


def history(registry: Registry) -> list[Move]:
    """Every move of an alias, oldest first."""
    moves = [step for version in versions(registry) for step in moves_of(version)]
    return sorted(moves, key=lambda step: step.time)


def is_held(registry: Registry) -> bool:
    """Whether a new champion needs approval because of an earlier rollback."""
    model = registered_model(registry)
    return model is not None and model.tags.get(HOLD) == "true"


def chosen_on(version: Version) -> str | None:
    """The evidence on which the gate last chose this version. If it never did, the evidence of its decision."""
    chosen = [step.evidence for step in moves_of(version) if step.evidence]
    return chosen[-1] if chosen else version.tags.get("evidence")


def chosen_with(version: Version) -> Proof | None:
    """The proof with which the gate last chose this version. If it never did, that of a passed decision."""
    chosen = [step.proof for step in moves_of(version) if step.evidence]
    return chosen[-1] if chosen else version.proof if version.fact("passed") else None


def set_champion(
    registry: Registry,
    version: Version,
    who: str,
    why: str,
    evidence: str | None = None,
    proof: Proof | None = None,
) -> None:
    """Make `version` the champion, within `changing`. The old champion gets the alias `previous`."""
    champion = holder(registry, "champion")
    if champion and champion.number == version.number:
        raise PlantwatchError(f"{version} is the champion already.")
    targets: dict[str, Version | None] = {"previous": champion} if champion else {}
    targets |= {"champion": version, "challenger": None}
    move(registry, targets, who, why, evidence, proof, hold=False)
