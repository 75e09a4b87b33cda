"""Moves aliases between versions, and records who moved each alias, when and why."""

import getpass
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.evaluation.gate_record import Proof
from plantwatch.registry.store import Store
from plantwatch.registry.versions import Version, holders, load_monitor, registered_model, versions

GATE = "the gate"
PENDING, HOLD, MOVED = "pending_moves", "rollback_hold", "moved"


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
    evidence: str | None = None
    """Whether the gate chose the version on `labelled` incidents or on `injected` faults."""
    proof: Proof | None = None
    """The level of proof with which the gate chose the version."""


def move(
    store: Store,
    targets: Mapping[str, Version | None],
    who: str,
    why: str,
    evidence: str | None = None,
    proof: Proof | None = None,
    hold: bool | None = None,
) -> None:
    """Move several aliases as one transaction. `hold` sets or clears the need for approval after a rollback.

    MLflow moves one alias at a time, so the whole plan is stored first. If the process is killed, the next
    process that changes the registry finishes the plan.
    """
    with store.locked():
        finish_moves(store)
        now = datetime.now(UTC).isoformat(timespec="microseconds")
        held = {alias: version.number for alias, version in holders(store).items()}
        numbers = {alias: version.number if version else None for alias, version in targets.items()}
        moves = [
            asdict(Move(now, alias, number, held.get(alias), who, why[:1000], evidence, proof))
            for alias, number in numbers.items()
            if number != held.get(alias)
        ]
        if moves:
            store.client.set_registered_model_tag(
                store.name, PENDING, json.dumps({"moves": moves, "hold": hold})
            )
            finish_moves(store)


def finish_moves(store: Store) -> None:
    """Carry out the stored plan of moves, if there is one. Repeating this is safe."""
    model, client = registered_model(store), store.client
    if model is None or PENDING not in model.tags:
        return
    plan = json.loads(model.tags[PENDING])
    if plan["hold"] is not None:
        client.set_registered_model_tag(store.name, HOLD, json.dumps(plan["hold"]))
    for step in (Move(**entry) for entry in plan["moves"]):
        if step.version is None:
            client.delete_registered_model_alias(store.name, step.alias)
        else:
            client.set_registered_model_alias(store.name, step.alias, str(step.version))
        tag = f"{MOVED}.{datetime.fromisoformat(step.time):%Y%m%dT%H%M%S.%f}.{step.alias}"
        client.set_model_version_tag(
            store.name, str(step.version or step.before), tag, json.dumps(asdict(step))
        )
    client.delete_registered_model_tag(store.name, PENDING)


def moves_of(version: Version) -> list[Move]:
    return [Move(**version.fact(tag)) for tag in sorted(version.tags) if tag.startswith(f"{MOVED}.")]


def history(store: Store) -> list[Move]:
    """Every move of an alias, oldest first."""
    return sorted(
        (step for version in versions(store) for step in moves_of(version)), key=lambda step: step.time
    )


def is_held(store: Store) -> bool:
    """Whether a new champion needs approval because of an earlier rollback."""
    model = registered_model(store)
    return model is not None and model.tags.get(HOLD) == "true"


def chosen_on(version: Version) -> str | None:
    """The evidence on which the gate last chose this version. If it never did, the evidence of its verdict."""
    chosen = [step.evidence for step in moves_of(version) if step.evidence]
    return chosen[-1] if chosen else version.tags.get("evidence")


def chosen_with(version: Version) -> Proof | None:
    """The level of proof with which the gate last chose this version. If it never did, that of a passed verdict."""
    # Older releases stored no proof, and promoted only what was proven.
    chosen: list[Proof] = [step.proof or "proven" for step in moves_of(version) if step.evidence]
    return chosen[-1] if chosen else version.proof if version.fact("passed") else None


def set_champion(
    store: Store,
    version: Version,
    who: str,
    why: str,
    evidence: str | None = None,
    proof: Proof | None = None,
) -> None:
    """Make `version` the champion. The old champion gets the alias `previous`."""
    with store.locked():
        finish_moves(store)
        champion = holders(store).get("champion")
        if champion and champion.number == version.number:
            raise PlantwatchError(f"{version} is the champion already.")
        targets = {"previous": champion} if champion else {}
        move(
            store, {**targets, "champion": version, "challenger": None}, who, why, evidence, proof, hold=False
        )


def approve(store: Store, version: Version, note: str = "") -> None:
    """Make `version` the champion on a person's decision, whether or not it passed the gate."""
    load_monitor(store, version)  # a champion must load
    overruled = "" if version.fact("passed") else ", although it did not pass the gate"
    set_champion(store, version, _user(), f"Approved{overruled}. {note}".strip())


def roll_back(store: Store, note: str = "") -> Version:
    """Make `previous` the champion again, and return it. The next champion will need approval."""
    with store.locked():
        finish_moves(store)
        held = holders(store)
        if "champion" not in held:
            raise PlantwatchError("There is no champion to roll back.")
        if "previous" not in held:
            raise PlantwatchError(
                f"{held['champion']} has no predecessor to go back to. To put another version in service, "
                "use `plantwatch registry approve VERSION`."
            )
        load_monitor(store, held["previous"])
        why = f"Rolled back from {held['champion']}. {note}".strip()
        move(store, {"champion": held["previous"], "previous": None}, _user(), why, hold=True)
    return held["previous"]


def _user() -> str:
    try:
        return os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"user {os.getuid()}"
