"""connections.yaml: the plant's sources of live readings, and where to notify.

DVC and MLflow never see this file. It may go into Git, so it names secrets and does not hold them.
"""

import re
from typing import Any

from pydantic import Field

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.settings import Settings
from plantwatch.project.params import read_yaml
from plantwatch.project.paths import Project


class Connections(Settings):
    """The file as it is written: `${...}` is not yet replaced, and each source's own keys are not yet checked."""

    sources: dict[str, str | dict[str, Any]] = Field(default_factory=dict)
    """Each source by name: its address, `url` with the settings of its kind, or the `path` of exports."""
    watch: list[str] | None = None
    """The names of the sources that `serve` watches. By default it watches all."""
    notify: list[str | dict[str, Any]] = Field(default_factory=list)
    """Where events are sent."""
    console: str | None = None
    """The console's address as its users reach it. Notifications link to it, unless `serve --url` gives another."""


def read_connections(project: Project | None) -> Connections:
    """The project's connections. There are none without a project, or without the file."""
    if project is None or not project.connections.exists():
        return Connections()
    try:
        return Connections.parse(read_yaml(project.connections))
    except PlantwatchError as error:
        name, said = project.connections.name, _without_values(str(error))
        raise PlantwatchError(said if said.startswith(name) else f"{name}: {said}") from None


def _without_values(error: str) -> str:
    """An error without what it quotes from the file, where an address may hold a token after all."""
    start, is_yaml, rest = error.partition(" is not valid YAML")
    if not is_yaml:
        return re.sub(r", not .*|(?<=://)[^\s']+", lambda match: "." if match[0][0] == "," else "...", error)
    near = "".join(f" near line {number}" for number in re.findall(r", line (\d+), column", rest)[-1:])
    return (
        f"{start}{is_yaml}{near}. Check the indentation, give each key once, and put quotes around addresses."
    )
