"""Resolves a SOURCE: a path, an address, or a name in connections.yaml."""

import hashlib
import re
from dataclasses import dataclass, field
from datetime import timedelta
from importlib import import_module
from pathlib import Path
from typing import Any

from plantwatch.models.core.durations import positive_duration
from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.core.secrets import hide, remember, reveal
from plantwatch.project.connections import read_connections
from plantwatch.project.paths import Project
from plantwatch.sources.live.base import Source
from plantwatch.sources.live.drivers import importing_drivers
from plantwatch.sources.settings import IngestSettings
from plantwatch.store.cursors import named_path_key

SQL, MQTT, OPCUA, FILES, PIPE = "sql", "mqtt", "opcua", "files", "pipe"
TIMEOUT = timedelta(seconds=30)
_KINDS = {"opc.tcp": OPCUA, "mqtt": MQTT, "mqtts": MQTT}
_SCHEME = re.compile(r"([a-z][a-z0-9_.+-]*)://", re.IGNORECASE)


@dataclass(frozen=True)
class Connection:
    """A source's address or path, and its settings, with their secrets filled in."""

    name: str
    """For messages. It holds no secret."""
    key: str
    """Names the source's files. It stays the same when the login changes."""
    kind: str
    folder: Path
    """Where relative paths start."""
    url: str = field(repr=False)
    options: dict[str, Any] = field(repr=False)
    wait: timedelta | None = None
    """How long `watch` waits for a late reading."""
    timeout: timedelta | None = None
    """How long the source may take to answer, before it is connected anew."""

    @property
    def is_export(self) -> bool:
        """Whether the readings come from the user's own files, so that retraining does not learn from our copy."""
        return self.kind in (FILES, PIPE)

    @property
    def has_history(self) -> bool:
        """Whether this kind of source can be asked for earlier readings."""
        return self.kind not in (MQTT, PIPE)

    def source(self, settings: IngestSettings, client_id: str, copy: str) -> Source:
        """A connected source, not yet opened. A broker queues messages under `client_id`.

        `copy` is added to an id that the settings give.
        """
        if self.kind == SQL:
            from plantwatch.sources.live.sql.source import SqlSource  # slow to import

            return SqlSource(self.name, self.url, self.options, self.folder, settings)
        with importing_drivers():
            driver = import_module(f"plantwatch.sources.live.{self.kind}.source")
        source: Source = driver.open_source(self.url, self.options, self.folder, client_id, copy)
        return source


def resolve_any(
    project: Project, source: str, table: str | None = None, query: str | None = None
) -> Connection:
    """As `resolve`, but `source` may also be or name a path, or be `-` for standard input."""
    written = read_connections(project).sources.get(source)
    is_named_path = isinstance(written, dict) and "path" in written
    if _is_address(source) or (written is not None and not is_named_path):
        return resolve(project, source, table, query)
    if isinstance(written, dict):
        place = f"{project.connections.name}: sources.{source}"
        if written.keys() - {"path", "wait"} or not isinstance(written["path"], str):
            raise PlantwatchError(
                f"{place}: `path` names one file or folder, and takes no other key but `wait`."
            )
        wait = positive_duration(str(written["wait"]), f"{place}.wait") if "wait" in written else None
        path = project.root / Path(written["path"]).expanduser()
        return Connection(source, named_path_key(source), FILES, project.root, str(path), {}, wait)
    if source == "-":
        return Connection("standard input", "-", PIPE, project.root, source, {})
    path = Path(source).resolve()
    key = path.relative_to(project.root) if path.is_relative_to(project.root) else path
    return Connection(str(Path(source)), str(key), FILES, project.root, source, {})


def resolve(project: Project, source: str, table: str | None = None, query: str | None = None) -> Connection:
    """The connection that `source` stands for. `table` and `query` override those in connections.yaml."""
    named = {} if _is_address(source) else read_connections(project).sources
    if not (_is_address(source) or source in named):
        raise PlantwatchError(
            f"'{hide(source)}' is no source. Give an address that starts with opc.tcp://, mqtt:// or mqtts://, a "
            f"database's URL, or a name in {project.connections.name}, which has: {listed(named) or 'none'}."
        )
    written = named.get(source, source)
    options = dict(written) if isinstance(written, dict) else {"url": written}
    if table or query:
        options |= {"table": table, "query": query}
    try:
        return _connection(source if source in named else None, options, project.root)
    except PlantwatchError as error:
        place = f"{project.connections.name}: sources.{source}: " if source in named else ""
        raise PlantwatchError(f"{place}{error}") from None


def _connection(name: str | None, options: dict[str, Any], folder: Path) -> Connection:
    url = reveal(str(options.pop("url", "")), folder, in_url=True)
    if not (scheme := _SCHEME.match(url)):
        raise PlantwatchError("`url` should hold an address, such as opc.tcp://HOST:4840.")
    kind = _KINDS.get(scheme[1].lower(), SQL)
    options = {key: reveal(text, folder) if isinstance(text, str) else text for key, text in options.items()}
    remember(str(options.get("password") or ""))
    if kind != SQL and (options.get("table") or options.get("query")):
        raise PlantwatchError(f"--table and --query are for a database, and {scheme[0]} is none.")
    wait = positive_duration(str(options.pop("wait")), "wait") if "wait" in options else None
    timeout = positive_duration(str(options.pop("timeout")), "timeout") if "timeout" in options else TIMEOUT
    address, table = _without_login(url, kind), options.get("table")
    shown = name or hide(f"{address} ({table})" if table else address)
    # A database file is the same source wherever its folder is moved.
    place = Path(address).name if address.startswith("sqlite") else address
    label = re.sub(r"[^A-Za-z0-9_]+", "-", name or table or kind).strip("-")[:40]
    digest = hashlib.sha256(repr(name or (place, table, options.get("query"))).encode()).hexdigest()[:6]
    key = label if label == name else f"{label}-{digest}".strip("-")
    return Connection(shown, key, kind, folder, url, options, wait, timeout)


def _is_address(source: str) -> bool:
    return _SCHEME.match(source) is not None or source.startswith("${")


def _without_login(url: str, kind: str) -> str:
    """A database's URL may also have a password among its parameters. A topic or a file's name may hold an @."""
    if kind != SQL:
        return re.sub(r"(?<=://)[^/]*@", "", url, count=1)
    return (url if url.startswith("sqlite") else re.sub(r"(?<=://).*@", "", url, count=1)).partition("?")[0]
