"""Where events are sent: `notify` in connections.yaml, and `--notify`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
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
from plantwatch.serving.notify.messages import TOPICS, topic_of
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
    """Identifies it in the store. It stays the same when a password or a secret in `${...}` is changed."""
    name: str
    topics: frozenset[str]
    channel: Sender = field(repr=False, compare=False)
    digest: str = field(repr=False)
    """Changes with the address, a header or a secret."""
    console: str | None = None
    """The console's address in connections.yaml."""
    listed: frozenset[str] = field(default=frozenset(), compare=False)
    """The keys of all entries in connections.yaml, also of those that cannot be used."""

    def wants(self, event: Event) -> bool:
        return topic_of(event["event"]) in self.topics


def destinations_of(
    project: Project | None, urls: Sequence[str] = (), only_urls: bool = False
) -> list[Destination]:
    """The project's destinations, and then `urls`. Raises `PlantwatchError` for one that cannot be used."""
    destinations, mistakes = usable_destinations(project, urls, only_urls)
    if mistakes:
        raise PlantwatchError(mistakes[0])
    return destinations


def usable_destinations(
    project: Project | None, urls: Sequence[str] = (), only_urls: bool = False
) -> tuple[list[Destination], list[str]]:
    """Those that can be used, and what is wrong with the others. A URL that is given twice gets the topics of both."""
    connections, folder = read_connections(project), project.root if project else Path.cwd()
    console, listed, mistakes = connections.console, configured_keys(project), []
    if console and not re.fullmatch(r"https?://\S+", console):
        console, mistakes = None, ["connections.yaml: console must be an address such as http://HOST:8000."]
    entries = [(f"connections.yaml: notify, entry {n}", each) for n, each in enumerate(connections.notify, 1)]
    given = [(f"URL {n}" if only_urls else "--notify", url) for n, url in enumerate(urls, 1)]
    merged: dict[str, tuple[str, DestinationSettings]] = {}
    for place, entry in [*([] if only_urls else entries), *given]:
        try:
            settings = _checked(entry)
            url = reveal(settings.url.strip(), folder, in_url=True).strip()
        except PlantwatchError as error:
            mistakes.append(f"{place}: {error}")
            continue
        place, first = merged.get(url, (place, settings))
        merged[url] = place, first.model_copy(update={"events": first.events + settings.events})
    found: dict[str, Destination] = {}
    names: Counter[str] = Counter()
    for url, (place, settings) in merged.items():
        try:
            headers = {name: reveal(value, folder) for name, value in settings.headers.items()}
            channel = _channel(url, headers, frozenset(settings.events))
        except PlantwatchError as error:
            shown = public_name(url) if scheme_of(url) else "it"
            mistakes.append(f"{place}: {shown} cannot be used: {error}")
            continue
        key, name = _key(settings.url), settings.name or channel.name
        while key in found:  # they differ only in the password, which for some services is the address
            key = stable_id(key)
        names[name] += 1
        name += f" ({names[name]})" if names[name] > 1 else ""
        digest = stable_id(url, headers)
        found[key] = Destination(key, name, frozenset(settings.events), channel, digest, console, listed)
    return list(found.values()), mistakes


def configured_keys(project: Project | None) -> frozenset[str]:
    """The keys of the destinations in connections.yaml. No secret is needed for this."""
    entries = read_connections(project).notify
    return frozenset(_key(entry if isinstance(entry, str) else str(entry.get("url"))) for entry in entries)


def _checked(entry: str | dict[str, Any]) -> DestinationSettings:
    values: dict[str, Any] = {"url": entry} if isinstance(entry, str) else dict(entry)
    if isinstance(values.get("events"), str):
        values["events"] = [values["events"]]
    url, headers = values.get("url"), values.get("headers", {})
    # pydantic would quote the value, which may be a secret.
    if not isinstance(headers, dict) or not all(isinstance(text, str) for text in (url, *headers.values())):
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


def _channel(url: str, headers: dict[str, str], topics: frozenset[str]) -> Sender:
    """Each channel's library is imported only if it is used."""
    scheme = scheme_of(url)
    if not scheme:
        raise PlantwatchError("a URL starts with a scheme, such as https://, alertmanager:// or mailto://.")
    if scheme in ("http", "https", "alertmanager", "alertmanagers"):
        from plantwatch.serving.notify.channels.programs import Alertmanager, Webhook

        return Webhook(url, headers) if scheme.startswith("http") else Alertmanager(url, headers, topics)
    if headers:
        raise PlantwatchError("only a webhook and Alertmanager take `headers`.")
    from plantwatch.serving.notify.channels.people import People

    return People(url)
