"""Which project a registered model belongs to. Two plants of one name must not move each other's aliases.

A model belongs to the project that first registered it. Any other is refused before it changes anything. A model
from an earlier release names no owner, so the first older project that changes it takes it.
"""

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.registry.connection import Registry
from plantwatch.registry.errors import RegistryError
from plantwatch.registry.plant_id import plant_id, write_plant_id
from plantwatch.registry.records import Model
from plantwatch.registry.versions import newest, registered_model

OWNER = "plant_id"


def claim(registry: Registry) -> None:
    """Make sure that the model exists and is this project's. Call this before any change to the registry."""
    own, model = plant_id(registry.root).value, registered_model(registry)
    if model is None:
        try:
            description = "The monitors of one plant, kept by plantwatch."
            registry.client.create_registered_model(registry.name, {OWNER: own}, description)
            return
        except RegistryError as error:  # another project was faster, or this request was sent twice
            if error.code != "RESOURCE_ALREADY_EXISTS" or (model := registered_model(registry)) is None:
                raise
    if clash := _clash(registry, model):
        raise PlantwatchError(clash)
    if model.tags.get(OWNER) != own:
        registry.client.set_registered_model_tag(registry.name, OWNER, own)


def check_owner(registry: Registry) -> None:
    """Refuse to score with another project's monitors.

    A project of an earlier release only gets a warning: its copies on other machines may have other identities.
    """
    model = registered_model(registry) if registry.is_shared else None
    if model and (clash := _clash(registry, model)):
        if not plant_id(registry.root).is_upgraded:
            raise PlantwatchError(clash)
        warn(clash)


def adopt(registry: Registry) -> str:
    """Declare that this project is the plant that owns the model, and return the identity that it has now."""
    model = registered_model(registry)
    if model is None:
        raise PlantwatchError(
            f"There is no model '{registry.name}' in {registry.place}. Check registry.name."
        )
    if owner := model.tags.get(OWNER):
        write_plant_id(registry.root, owner)
    else:
        registry.client.set_registered_model_tag(registry.name, OWNER, plant_id(registry.root).value)
    return plant_id(registry.root).value


def _clash(registry: Registry, model: Model) -> str | None:
    """Why the model is not this project's, if it is not. A model of an earlier release names no owner."""
    own, owner = plant_id(registry.root), model.tags.get(OWNER)
    if not registry.is_shared or owner == own.value:
        return None
    if owner is None and (own.is_upgraded or newest(registry) is None):
        return None
    other = f"another project ({owner})" if owner else "an older project"
    return (
        f"The model '{registry.name}' on {registry.place} belongs to {other}, and this project is {own.value}. "
        "Give this plant a registry.name of its own in params.yaml. If both are the same plant, run "
        "`plantwatch registry identity --adopt`."
    )
