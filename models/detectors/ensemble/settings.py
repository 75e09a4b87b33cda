"""The ensemble's settings."""

from typing import Annotated, Any, Literal

from pydantic import Field

from plantwatch.models.detectors.base import DetectorSettings
from plantwatch.models.detectors.ensemble.members import USUAL_MEMBERS


class EnsembleSettings(DetectorSettings):
    inputs: Literal["readings"] = "readings"
    """The members get the readings. Each may derive other inputs from them."""
    members: Annotated[list[str], Field(min_length=1)] = Field(default_factory=lambda: list(USUAL_MEMBERS))
    """The detectors that are combined."""
    member_settings: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each member's entry, as under `models` in params.yaml. A saved monitor holds all of their settings here."""
