"""Where events are sent: `notify` in connections.yaml, and `--notify`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.models.core.secrets import reveal
from plantwatch.models.core.settings import Settings
from plantwatch.project.connections import read_connections
from plantwatch.project.paths import Project
from plantwatch.serving.notify.channels.base import Sender
from plantwatch.serving.notify.channels.privacy import public_name, scheme_of, without_password
from plantwatch.serving.notify.kinds import TOPICS, topic_of
from plantwatch.store.events import Event, stable_id


class DestinationSettings(Settings):
    """One entry under `notify`."""

    url: str
    """Where the events go."""
    name: str | None = None
    """What errors and metrics call it. By default, its scheme and host."""
    events: list[str] = Field(default_factory=lambda: list(TOPICS), min_length=1)
    """The topics that it gets."""
    headers: dict[str, str] = Field(default_factory=dict)
    """HTTP headers for a webhook or Alertmanager."""


@dataclass(frozen=True)
class Destination:
    key: str
    """Identifies it in the log. It stays the same when a password or a secret in `${...}` is changed."""
    name: str
    topics: frozenset[str]
    channel: Sender = field(repr=False)
    console: str | None = None
    """The console's address in connections.yaml."""

    def wants(self, event: Event) -> bool:
        return topic_of(event["event"]) in self.topics


def destinations_of(
    project: Project | None, urls: Sequence[str] = (), only_urls: bool = False
) -> list[Destination]:
    """The project's destinations, and then `urls`. Raises `PlantwatchError` for one that cannot be used."""
    connections = read_connections(project)
    console = connections.console
    if console and not re.fullmatch(r"https?://\S+", console):
        raise PlantwatchError("connections.yaml: console must be an address such as http://HOST:8000.")
    entries = [(f"connections.yaml: notify, entry {n}", each) for n, each in enumerate(connections.notify, 1)]
    given = [(f"URL {n}" if only_urls else "--notify", url) for n, url in enumerate(urls, 1)]
    return _destinations([*([] if only_urls else entries), *given], project, console)


def configured_keys(project: Project) -> set[str]:
    """The keys of the destinations in connections.yaml. No secret is needed for this."""
    entries = read_connections(project).notify
    return {_key(entry if isinstance(entry, str) else str(entry.get("url"))) for entry in entries}


def _destinations(
    entries: Sequence[tuple[str, str | dict[str, Any]]], project: Project | None, console: str | None
) -> list[Destination]:
    """A URL that is given twice becomes one destination, with the topics of both."""
    folder = project.root if project else Path.cwd()
    merged: dict[str, tuple[str, DestinationSettings]] = {}
    for place, entry in entries:
        try:
            settings = _checked(entry)
            url = reveal(settings.url.strip(), folder, in_url=True).strip()
        except PlantwatchError as error:
            raise PlantwatchError(f"{place}: {error}") from None
        place, first = merged.get(url, (place, settings))
        merged[url] = place, first.model_copy(update={"events": first.events + settings.events})
    found: dict[str, Destination] = {}
    names: Counter[str] = Counter()
    for url, (place, settings) in merged.items():
        try:
            channel = _channel(url, settings, folder)
        except PlantwatchError as error:
            name = public_name(url) if scheme_of(url) else "it"
            raise PlantwatchError(f"{place}: {name} cannot be used: {error}") from None
        key, name = _key(settings.url), settings.name or channel.name
        while key in found:  # they differ only in the password, which for some services is the address
            key = stable_id(key)
        names[name] += 1
        found[key] = Destination(key, name, frozenset(settings.events), channel, console)
        if names[name] > 1:
            found[key] = replace(found[key], name=f"{name} ({names[name]})")
    return list(found.values())


def _checked(entry: str | dict[str, Any]) -> DestinationSettings:
    values: dict[str, Any] = {"url": entry} if isinstance(entry, str) else dict(entry)
    if isinstance(values.get("events"), str):
        values["events"] = [values["events"]]
    headers = values.get("headers", {})
    # pydantic would quote the value, which may be a secret.
    if not isinstance(headers, dict) or not all(
        isinstance(v, str) for v in (values.get("url"), *headers.values())
    ):
        raise PlantwatchError("it needs a `url` as text, and any `headers` as names with texts.")
    if any("://" in str(key) for key in values):
        raise PlantwatchError("write the address after `url:`.")
    settings = DestinationSettings.parse(values)
    for topic in settings.events:
        if topic not in TOPICS:
            raise PlantwatchError(f"events: there is no topic '{topic}'. {suggest(topic, TOPICS)}")
    return settings


def _key(written: str) -> str:
    return stable_id(without_password(written.strip()))


def _channel(url: str, settings: DestinationSettings, folder: Path) -> Sender:
    """Each channel's library is imported only if it is used."""
    scheme = scheme_of(url)
    headers = {name: reveal(value, folder) for name, value in settings.headers.items()}
    if not scheme:
        raise PlantwatchError("a URL starts with a scheme, such as https://, alertmanager:// or mailto://.")
    if scheme in ("http", "https"):
        from plantwatch.serving.notify.channels.webhook import Webhook

        return Webhook(url, headers)
    if scheme in ("alertmanager", "alertmanagers"):
        from plantwatch.serving.notify.channels.alertmanager import Alertmanager

        return Alertmanager(url, headers, frozenset(settings.events))
    if headers:
        raise PlantwatchError("only a webhook and Alertmanager take `headers`.")
    from plantwatch.serving.notify.channels.people import People

    return People(url)
