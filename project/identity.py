"""Former names of `registry.identity`."""

from plantwatch.project.paths import Project
from plantwatch.registry import identity


def identity_of(project: Project) -> str:
    return identity.identity_of(project.home)


def deployment_name(project: Project, plant: str) -> str:
    return identity.deployment_name(project.home, plant)


def name_deployment(project: Project, plant: str) -> None:
    identity.name_deployment(project.root, plant)
