"""From a name, a preset and the user's overrides to a detector that is ready to be fitted."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

from plantwatch.models.detectors import DETECTORS, address
from plantwatch.models.detectors.base import Detector, DetectorSettings
from plantwatch.models.detectors.baseline import Baseline
from plantwatch.models.errors import PlantwatchError, suggest

Preset = Literal["quick", "cpu", "paper"]


def detector_settings(
    name: str, preset: str, overrides: Mapping[str, Any], beat: int | None = None, section: str = "settings"
) -> DetectorSettings:
    """The preset's settings for detector `name`, with `overrides`, which the user wrote under `section`."""
    address(name)
    if preset not in get_args(Preset):
        raise PlantwatchError(f"There is no preset '{preset}'. {suggest(preset, get_args(Preset))}")
    kind = DETECTORS[name]
    values = dict(kind.presets.get(preset, {}))
    if beat and kind.reconstructs:
        values["window"] = beat
    if beat:
        values |= {**kind.presets.get("beats", {}), **kind.presets.get(f"{preset}_beats", {})}
    settings = kind.settings_class.parse(values | dict(overrides), section)
    scores = [*(() if issubclass(kind, Baseline) else ["chart"]), *kind.own_scores, *kind.published_scores]
    if settings.score not in scores:
        raise PlantwatchError(
            f"{section}.score: {name} has no score '{settings.score}'. {suggest(settings.score, scores)}"
        )
    return settings


def make_detector(name: str, settings: DetectorSettings, sensors: int) -> Detector[Any]:
    return DETECTORS[name](settings, sensors)
