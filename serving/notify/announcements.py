"""The events of retraining and of the registry. They are logged and sent also when no `watch` runs.

Nothing here raises: a notification that fails must not undo or stop the work that it tells of.
"""

import time
from datetime import date
from typing import TYPE_CHECKING, Any

from plantwatch.models.core.errors import warn
from plantwatch.models.core.secrets import hide
from plantwatch.models.evaluation.gate_record import GateRecord
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.store import store_of
from plantwatch.serving.notify import messages
from plantwatch.serving.notify.courier import STORE_ERRORS
from plantwatch.serving.notify.destinations import usable_destinations
from plantwatch.serving.notify.notifier import Notifier
from plantwatch.store.events import add_event, stable_id

if TYPE_CHECKING:
    from plantwatch.registry.records import Version


def announce_failure(project: Project, message: str) -> None:
    """Tell of a failed retraining. The same cause is told once a day, however short the schedule's interval."""
    text = f"Retraining failed, so the monitor in service learns nothing new. {message}"
    _announce(project, messages.RETRAINING_FAILED, (message, date.today()), text)


def announce_gate(project: Project) -> None:
    """Tell what the gate has just decided, if it is news. A version that waits or fails is told once."""
    if is_experiment():
        return
    gate = GateRecord.read(project.reports / "gate.json")
    champion, challenger = gate.aliases.get("champion"), gate.aliases.get("challenger")
    if gate.promoted:
        _announce(project, messages.PROMOTED, time.time(), gate.summary, version=champion)
    elif gate.winner:
        _announce(project, messages.AWAITING_APPROVAL, challenger, gate.summary, version=challenger)
    if gate.warnings and gate.champion:
        _announce(project, messages.CHAMPION_FAILING, champion, " ".join(gate.warnings), version=champion)


def announce_champion(
    project: Project, version: "Version", note: str = "", is_rollback: bool = False
) -> None:
    """Tell that a person has made `version` the champion."""
    kind, how = (messages.ROLLED_BACK, "a rollback") if is_rollback else (messages.PROMOTED, "an approval")
    message = f"{version} is the champion, after {how}. {note}".strip()
    _announce(project, kind, time.time(), message, version=version.number)


def send_waiting(project: Project) -> None:
    """Send what an earlier command could not."""
    with _notifier(project):
        pass


def _notifier(project: Project) -> Notifier:
    """One for the project's destinations. A mistake in them gives only a warning."""
    try:
        destinations, mistakes = usable_destinations(project)
    except STORE_ERRORS as error:
        destinations, mistakes = [], [str(error)]
    for mistake in mistakes:
        warn(f"This command cannot notify {'everyone' if destinations else 'anyone'}. {mistake}")
    try:
        store = store_of(project)
    except STORE_ERRORS:  # a broken params.yaml may be just what is to be told
        store = store_of(project, project.root.name)
    return Notifier(store, destinations)


def _announce(project: Project, kind: str, cause: object, message: str, **fields: Any) -> None:
    with _notifier(project) as notifier:
        store = notifier.store
        if not (notifier.destinations or store.file.exists()):  # no one listens, and no `watch` has run
            return
        id, fields = stable_id(store.plant, kind, cause), {"message": hide(message), **fields}
        try:
            add_event(store, kind, id, **fields)
        except STORE_ERRORS:
            notifier.send([{"event": kind, **fields, "id": id, "plant": store.plant}], is_logged=False)
