"""The plants that one console serves, and the state of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

from fastapi import Depends, Request

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.secrets import hide
from plantwatch.project.migrations import migrate
from plantwatch.project.paths import Project
from plantwatch.project.settings import plant_name
from plantwatch.project.store import store_of
from plantwatch.store.database import Store
from plantwatch.store.watchers import Condition, PlantState, plant_state

SETTINGS = ""
"""In a plant's problems and warnings, the key for params.yaml and connections.yaml. No source has this name."""


class NoSuchPlant(PlantwatchError):
    """The console serves no plant of this name."""


@dataclass
class Plant:
    project: Project
    name: str
    """`registry.name`, or the folder's name for as long as params.yaml cannot be read."""
    problems: dict[str, str] = field(default_factory=dict)
    """What keeps the console from watching, by the name of the source that it concerns."""
    warnings: dict[str, str] = field(default_factory=dict)
    """What is wrong, but does not stop a watch."""
    hint: str = ""
    """What to expect or to do while nothing watches the plant."""
    challenger: str | None = None
    """The version that was waiting for approval when the registry was last read."""

    @property
    def store(self) -> Store:
        return store_of(self.project, self.name)

    def state(self) -> PlantState:
        """The plant's state. It is blind if its store cannot be read, or if one of its sources is not watched."""
        try:
            with self.store.reading() as store:
                state = plant_state(store)
        except Exception as error:  # one plant's damaged store must not take the other plants' pages down
            return PlantState("blind", f"The store cannot be read: {describe(error)}", None, [], None)
        if problems := list(self.problems.values()):
            condition: Condition = "alarm" if state.condition == "alarm" else "blind"
            return replace(state, condition=condition, reason=" ".join(problems))
        if state.reason and not any(each.is_running or each.is_once for each in state.watchers):
            return replace(state, reason=f"{state.reason} {self.hint}".strip())
        return state


class Fleet:
    """All the plants, by name."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self.plants: list[Plant] = []
        for project in dict.fromkeys(map(_project_in, folders)):
            try:
                migrate(project)
                plant = Plant(project, plant_name(project))
            except (OSError, PlantwatchError) as error:
                plant = Plant(project, project.root.name, {SETTINGS: describe(error)})
            self.check_name(plant, plant.name)
            self.plants.append(plant)

    def __iter__(self) -> Iterator[Plant]:
        return iter(self.plants)

    def __getitem__(self, name: str) -> Plant:
        for plant in self.plants:
            if plant.name == name:
                return plant
        raise NoSuchPlant(f"This console serves no plant named '{name}'.")

    def check_name(self, plant: Plant, name: str) -> None:
        """Fail if another plant has this name."""
        for other in self.plants:
            if other is not plant and other.name == name:
                raise PlantwatchError(
                    f"{other.project.root} and {plant.project.root} are both named '{name}'. "
                    "Change `registry.name` in the params.yaml of one, or serve them on two ports."
                )


async def _fleet(request: Request) -> Fleet:
    return request.app.state.fleet


async def _plant(request: Request, name: str) -> Plant:
    return request.app.state.fleet[name]


ServedFleet = Annotated[Fleet, Depends(_fleet)]
NamedPlant = Annotated[Plant, Depends(_plant)]
"""Arguments of routes: all plants, and the one that the address names."""


def describe(error: Exception) -> str:
    """An error as a sentence that may be shown on a page. It holds no secret."""
    if isinstance(error, PlantwatchError):
        return hide(str(error))
    if isinstance(error, OSError) and error.filename:
        return hide(f"{error.filename}: {error.strerror}.")
    return hide(f"{type(error).__name__}: {error}")


def _project_in(folder: Path) -> Project:
    root = folder.resolve()
    if not any((root / name).exists() for name in ("params.yaml", ".plantwatch")):
        raise PlantwatchError(f"{folder} is not a plantwatch project. Make one with `plantwatch init`.")
    return Project(root)
