"""Former names of `identity`."""

from pathlib import Path
from types import SimpleNamespace

from plantwatch.registry.identity import FIRST_COMMIT, identity_of
from plantwatch.registry.identity import new_identity as new_plant_id

__all__ = ["FIRST_COMMIT", "new_plant_id", "plant_id"]


def plant_id(root: Path) -> SimpleNamespace:
    return SimpleNamespace(value=identity_of(root))
