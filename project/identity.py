"""A project's identity, which tells it from other plants of the same name on a shared server.

It is the file `plant.id`, which `init` writes and commits. So it survives a move, a clone and a restore. A project
of an earlier release gets one at first use. A copied folder is the same plant until it is given a new identity.
"""

import re

from plantwatch.models.core.files import write_text
from plantwatch.project.paths import Project
from plantwatch.registry.plant_id import plant_id


def identity_of(project: Project) -> str:
    """Lower-case letters and digits, such as `3f9a1c07be52`. A queued experiment has that of its project."""
    return plant_id(project.home).value


def deployment_name(project: Project, plant: str) -> str:
    return f"{plant}-{identity_of(project)}"


def name_deployment(project: Project, plant: str) -> None:
    """Put the identity in the deployment's name in prefect.yaml. A name that the user has chosen stays."""
    if (file := project.root / "prefect.yaml").exists():
        text, name = file.read_text(encoding="utf-8"), deployment_name(project, plant)
        write_text(file, re.sub(r'(?m)^(  - name: )(plantwatch|".*-[0-9a-f]{12}")$', rf'\1"{name}"', text))
