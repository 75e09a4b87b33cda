"""Builds a detector: from a name, a preset and the user's overrides, or from its saved state."""

from collections.abc import Collection, Mapping
from typing import Any, Literal, get_args

from plantwatch.models.core.arrays import SavedState
from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.models.detectors import DETECTORS, address
from plantwatch.models.detectors.base import Detector, DetectorSettings
from plantwatch.models.detectors.classical.baseline import Baseline
from plantwatch.models.detectors.derived_inputs import DerivedInputs
from plantwatch.models.detectors.ensemble.members import ENSEMBLE, kind_of
from plantwatch.models.detectors.ensemble.settings import EnsembleSettings
from plantwatch.models.detectors.window_selection import WindowHints

Preset = Literal["quick", "cpu", "paper"]
_DROPPED_NAMES = {
    "evidence": "residuals",
    "warm_up": "warm_up_rows",
    "memory": "history_rows",
    "for_chart": "chart_inputs",
    "look_back": "offline_score",
    **dict.fromkeys(["extras", "standardised", "bounded", "crosschecked", "memorises"], "output"),
    **dict.fromkeys(["own_scores", "published_scores", "reconstructs"], "output"),
}
"""Release 0.1's names, and what took their place. Nothing reads them, so such a detector would score wrongly."""


def detector_settings(
    name: str,
    preset: str,
    overrides: Mapping[str, Any],
    beat: int | None = None,
    section: str = "settings",
    hints: WindowHints | None = None,
) -> DetectorSettings:
    """Return the checked settings of detector `name`: its preset, then what `hints` suggest, then `overrides`.

    `beat` is the length of an ECG beat in rows. `section` names the place of the overrides in error messages.
    """
    kind = _class_of(name)
    if preset not in get_args(Preset):
        raise PlantwatchError(f"There is no preset '{preset}'. {suggest(preset, get_args(Preset))}")
    values = dict(kind.presets.get(preset, {}))
    if hints and not beat:
        values |= kind.suited_to(hints)
    if beat and kind.output.reconstructs:
        values["window"] = beat
    if beat:
        values |= {**kind.presets.get("beats", {}), **kind.presets.get(f"{preset}_beats", {})}
    settings = kind.settings_class.parse(values | dict(overrides), section)
    scores = [
        *(() if issubclass(kind, Baseline) else ["chart"]),
        *kind.output.own_scores,
        *kind.output.offline_scores,
    ]
    if settings.score not in scores:
        raise PlantwatchError(
            f"{section}.score: {name} has no score '{settings.score}'. {suggest(settings.score, scores)}"
        )
    if kind.output.crosschecked and settings.inputs != "readings":
        raise PlantwatchError(
            f"{section}.inputs: {name} checks sensors against each other, so it takes only readings."
        )
    if isinstance(settings, EnsembleSettings):
        if beat:
            raise PlantwatchError(
                f"{name} does not take ECG, where each beat is scored by one detector's error."
            )
        return _with_members(settings, preset, section, hints)
    if settings.inputs != "lstm_residuals":
        return settings
    lstm = _input_lstm(preset, settings.input_lstm, f"{section}.input_lstm")
    if beat and kind.output.reconstructs:  # the LSTM's warm-up and the window together make the beat
        values["window"] = max(1, beat - lstm["window"] + 1)
    return kind.settings_class.parse(values | dict(overrides) | {"input_lstm": lstm}, section)


def _with_members(
    settings: EnsembleSettings, preset: str, section: str, hints: WindowHints | None
) -> EnsembleSettings:
    """Fill in all of each member's settings, so that a saved monitor does not change when a preset does."""
    if strangers := sorted(set(settings.member_settings) - set(settings.members)):
        raise PlantwatchError(f"{section}.member_settings: {strangers[0]} is not one of the members.")
    entries = {}
    for name in settings.members:
        kind, overrides = (
            kind_of(name, settings.member_settings),
            dict(settings.member_settings.get(name, {})),
        )
        if kind == ENSEMBLE:
            raise PlantwatchError(
                f"{section}.members: {name} is an ensemble itself. Name its members instead."
            )
        overrides.pop("detector", None)
        own = detector_settings(kind, preset, overrides, None, f"{section}.member_settings.{name}", hints)
        entries[name] = {"detector": kind, **own.model_dump()}
    return settings.model_copy(update={"members": list(entries), "member_settings": entries})


def _input_lstm(preset: str, overrides: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Return all of the input LSTM's settings, so that a saved monitor does not change when the preset does."""
    general = set(DetectorSettings.model_fields)
    if misplaced := sorted(general & set(overrides)):
        raise PlantwatchError(
            f"{section}.{misplaced[0]}: this LSTM only predicts the readings. Remove the key."
        )
    return detector_settings("lstm", preset, overrides, section=section).model_dump(exclude=general)


def make_detector(name: str, settings: DetectorSettings, sensors: int) -> Detector[Any]:
    """Return an untrained detector, wrapped in `DerivedInputs` unless its input is the readings."""
    kind = _class_of(name)
    made = (
        kind(settings, sensors) if settings.inputs == "readings" else DerivedInputs(kind, settings, sensors)
    )
    own = vars(made.inner if isinstance(made, DerivedInputs) else made)
    _refuse_dropped_names(name, [key for key in own if _DROPPED_NAMES.get(key, key) == "output"])
    return made


def saved_detector(name: str, settings: Mapping[str, Any], sensors: int) -> Detector[Any]:
    """Return an untrained detector with these saved settings."""
    return make_detector(name, _class_of(name).settings_class.parse(settings), sensors)


def _class_of(name: str) -> type[Detector[Any]]:
    address(name)
    for kind in DETECTORS[name].__mro__:
        _refuse_dropped_names(name, vars(kind))
    return DETECTORS[name]


def _refuse_dropped_names(name: str, defined: Collection[str]) -> None:
    if found := [old for old, new in _DROPPED_NAMES.items() if old in defined and new not in defined]:
        raise PlantwatchError(
            f"The detector {name} ({address(name)}) defines {', '.join(found)}, which plantwatch no longer reads. "
            "See plantwatch's CHANGELOG.md for the new names."
        )


def detector_state(name: str, detector: Detector[Any]) -> SavedState:
    facts = {"name": name, "sensors": detector.sensors, "settings": detector.settings.model_dump()}
    return {"detector": (facts, detector.tensors())}


def detector_from_state(saved: SavedState) -> Detector[Any]:
    facts, tensors = saved["detector"]
    detector = saved_detector(facts["name"], facts["settings"], facts["sensors"])
    detector.restore(tensors)
    return detector
