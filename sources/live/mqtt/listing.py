"""Lists the sensors that are heard on a topic, for `plantwatch tags`."""

import time
import uuid
from contextlib import closing
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.base import ListedTag
from plantwatch.sources.live.mqtt.settings import FORM, MqttSettings
from plantwatch.sources.live.mqtt.source import MqttSource


def list_tags(
    url: str, options: dict[str, Any], folder: Path, patterns: list[str], seconds: float
) -> list[ListedTag]:
    """Listen for `seconds`, whatever the setting `tags` says. A `watch` of the same source loses no message."""
    settings = MqttSettings.parse(options | {"tags": None})
    client_id = f"plantwatch-{uuid.uuid4().hex[:12]}"
    newest, skipped = dict[str, float | str | None](), list[str]()
    with closing(
        MqttSource(Address.parse(url, FORM), settings, folder, client_id, persistent=False)
    ) as source:
        source.open(None)
        deadline = time.monotonic() + seconds
        while not source.problem and (left := deadline - time.monotonic()) > 0:
            delivery = source.poll(left)
            source.confirm()
            newest.update((reading.sensor, reading.value) for reading in delivery.readings)
            skipped += delivery.skipped
        if source.problem:
            raise PlantwatchError(source.problem)
    if skipped:
        warn(f"{counted(len(skipped), 'message')} could not be read. The first: {skipped[0]}")
    globs = [pattern.replace("[", "[[]").replace("?", "[?]") for pattern in patterns or ["*"]]
    tags = [
        ListedTag(name, newest[name]) for name in sorted(newest) if any(fnmatchcase(name, g) for g in globs)
    ]
    if not tags:
        raise PlantwatchError(
            f"No {'such ' if newest else ''}reading came on {source.name} in {seconds:g} s. Check the topic, and "
            "that this user may read it, or raise --seconds."
        )
    return tags
