"""Chooses the feed for a SOURCE."""

from pathlib import Path
from typing import Any

from plantwatch.project.paths import Project
from plantwatch.serving.watching.feed import Feed
from plantwatch.serving.watching.file_feed import FileFeed


def feed_for(
    project: Project | None, source: str, flags: dict[str, Any], interval: float, once: bool
) -> Feed:
    """The feed of a path, or of `-` for standard input. It is not started yet."""
    return FileFeed(project, None if source == "-" else Path(source), flags, interval, once)
