"""Opens a project's store."""

from plantwatch.project.paths import Project
from plantwatch.store.database import Store


def store_of(project: Project, plant: str | None = None) -> Store:
    """The store of `project`, whose name is `plant` if that is known. It is created at the first write."""
    if plant is None:
        from plantwatch.project.settings import plant_name  # imports pydantic, which is slow

        plant = plant_name(project)
    return Store(project.operations / "alarms.db", plant)
