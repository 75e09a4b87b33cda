"""Chooses the feed for a SOURCE."""

from pathlib import Path
from typing import Any

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.serving.collecting.connection import is_connected, resolve
from plantwatch.serving.collecting.feed import ConnectedFeed, FeedOptions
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
    if is_connected(project, source):
        connection = resolve(project or Project(Path.cwd()), source, options.table, options.query)
        return ConnectedFeed(project, connection, ProjectReader.of(project, flags), once, options)
    if options.table or options.query or options.since:
        raise PlantwatchError(
            f"--table, --query and --since are for a connected source, but {source} is a path. For a database "
            "file, write sqlite:///PATH."
        )
    return FileFeed(project, None if source == "-" else Path(source), flags, interval, once)
