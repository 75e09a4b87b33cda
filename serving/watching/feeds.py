"""Chooses the feed for a SOURCE."""

from pathlib import Path
from typing import Any

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.connections import read_connections
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.serving.collecting.connection import is_connected, resolve
from plantwatch.serving.watching.connected_feed import ConnectedFeed, FeedOptions
from plantwatch.serving.watching.feed import Feed
from plantwatch.serving.watching.file_feed import FileFeed


def feed_for(
    project: Project | None,
    source: str,
    flags: dict[str, Any],
    interval: float,
    once: bool,
    options: FeedOptions,
) -> Feed:
    """The feed of a connected source, of a path, or of `-` for standard input. It is not started yet."""
    path = _named_path(project, source)
    if path is None and is_connected(project, source):
        connection = resolve(project or Project(Path.cwd()), source, options.table, options.query)
        return ConnectedFeed(project, connection, ProjectReader.of(project, flags), once, options)
    if options.table or options.query or options.since:
        raise PlantwatchError(
            f"--table, --query and --since are for a connected source, but {source} is a path. For a database "
            "file, write sqlite:///PATH."
        )
    feed = FileFeed(project, path or (None if source == "-" else Path(source)), flags, interval, once)
    if path:
        feed.name = source
    return feed


def _named_path(project: Project | None, source: str) -> Path | None:
    """The file or folder of a source that connections.yaml gives as `NAME: {path: PATH}`."""
    written = read_connections(project).sources.get(source)
    if project is None or not isinstance(written, dict) or "path" not in written:
        return None
    if len(written) > 1 or not isinstance(written["path"], str):
        raise PlantwatchError(
            f"{project.connections.name}: sources.{source}: `path` names one file or folder, and takes no other key."
        )
    return project.root / Path(written["path"]).expanduser()
