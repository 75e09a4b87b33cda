"""What a person does with versions: approve, reject and roll back. The command line and the console both call these.

`approve` takes any version that loads, and the history records when it overruled the gate. `reject` turns the
challenger down, and the gate will not put that version forward again. The history keeps 2,000 characters of each
reason.
"""

import getpass
import os

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.registry.aliases import changing, move, set_champion
from plantwatch.registry.connection import Registry
from plantwatch.registry.local_copies import refresh_copy
from plantwatch.registry.records import Version
from plantwatch.registry.versions import find, holder, load_monitor, set_tags

REJECTED = "rejected"


def approve(registry: Registry, number: int, who: str, note: str = "") -> None:
    """Make this version the champion, whether or not it passed the gate."""
    with changing(registry):
        version = find(registry, number)
        load_monitor(registry, version)  # a champion must load
        overruled = "" if version.fact("passed") else ", although it did not pass the gate"
        set_champion(registry, version, who, f"Approved{overruled}. {note}")
        refresh_copy(registry)


def reject(registry: Registry, number: int, who: str, note: str = "") -> None:
    """Turn the challenger down. The gate will not put that version forward again."""
    with changing(registry):
        version = find(registry, number)
        if "challenger" not in version.aliases:
            cure = " To take it out of service, use `plantwatch registry rollback`."
            is_serving = "champion" in version.aliases
            raise PlantwatchError(f"{version} does not wait for approval.{cure if is_serving else ''}")
        set_tags(registry, version, {REJECTED: "true"})
        move(registry, {"challenger": None}, who, f"Rejected. {note}")


def roll_back(registry: Registry, who: str, note: str = "", champion: int | None = None) -> Version:
    """Make `previous` the champion again, and return it. The next champion will need approval.

    `champion` is the number of the version that the person saw in service. If another serves by now, nothing changes.
    """
    if holder(registry, "champion") is None:
        raise PlantwatchError("There is no champion to roll back.")
    with changing(registry):
        current, previous = find(registry, "champion"), holder(registry, "previous")
        if champion not in (None, current.number):
            raise PlantwatchError(f"Nothing was changed: the champion is now {current}.")
        if previous is None:
            raise PlantwatchError(
                f"{current} has no predecessor to go back to. To put another version in service, "
                "use `plantwatch registry approve VERSION`."
            )
        load_monitor(registry, previous)
        why = f"Rolled back from {current}. {note}"
        move(registry, {"champion": previous, "previous": None}, who, why, hold=True)
        refresh_copy(registry)
    return previous


def current_user() -> str:
    """The `who` of a move that is made at the command line."""
    try:
        return os.environ.get("MLFLOW_TRACKING_USERNAME") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return f"user {os.getuid()}"
