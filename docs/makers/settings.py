"""The tables of settings, from the typed settings and their fields' docstrings."""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from docs.makers import find, table
from pydantic.fields import FieldInfo

from plantwatch.models.core.settings import Settings
from plantwatch.models.detectors import DETECTORS, OUR_NAMES
from plantwatch.models.detectors.base import DetectorSettings
from plantwatch.models.detectors.factory import detector_settings
from plantwatch.models.detectors.neural.settings import NeuralSettings
from plantwatch.project.settings import ProjectSettings

PRESETS, BEAT = ("quick", "cpu", "paper"), 320


def settings_table(name: str) -> str:
    """`top` or a section of params.yaml; `common` or `each-detector` for the detectors' settings."""
    if name == "common":
        return _keys(NeuralSettings)
    if name == "each-detector":
        return "\n".join(map(_detector_section, OUR_NAMES))
    return _keys(ProjectSettings if name == "top" else ProjectSettings.model_fields[name].annotation)


def keys_table(place: str) -> str:
    """The keys of the settings class at `module:name`."""
    return _keys(find(place))


def names(place: str) -> str:
    """The strings in the constant at `module:name`."""
    return f"{_listed(find(place))}.\n"


def _keys(settings: type[Settings], only: tuple[str, ...] = ()) -> str:
    rows = []
    for key, field in settings.model_fields.items():
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        if not isinstance(default, Settings) and (key in only or not only):
            rows.append([f"`{key}`", "" if default is None else f"`{_shown(default)}`", _meaning(field)])
    return table(["Key", "Default", "Meaning"], rows)


def _meaning(field: FieldInfo) -> str:
    """A field's docstring, and the words that it takes if the docstring does not name them all."""
    words = list(_words(field.annotation))
    unnamed = {word for word in words if word not in field.description} - {"auto", "none"}
    return field.description + (f" It is one of {_listed(words)}." if unnamed else "")


def _words(annotation: Any) -> Iterator[str]:
    if get_origin(annotation) is Literal:
        yield from map(str, get_args(annotation))
    else:
        for part in get_args(annotation):
            yield from _words(part)


def _detector_section(name: str) -> str:
    kind = DETECTORS[name]
    scores = "Scores: " + _listed(dict.fromkeys([kind.settings_class().score, *kind.output.own_scores]))
    if kind.output.offline_scores:
        scores += f". As published: {_listed(kind.output.offline_scores)}"
    # The ensemble has no presets, and does not take ECG.
    keys = (
        _keys(kind.settings_class, ("members", "member_settings")) if name == "ensemble" else _presets(name)
    )
    return f"## `{name}`\n\n{scores}.\n\n{keys}"


def _presets(name: str) -> str:
    plant, ecg = ([detector_settings(name, preset, {}, beat) for preset in PRESETS] for beat in (None, BEAT))
    rows = []
    for key, field in type(plant[0]).model_fields.items():
        values, beats = ([_shown(getattr(settings, key)) for settings in group] for group in (plant, ecg))
        common = NeuralSettings.model_fields.get(key)
        if key not in DetectorSettings.model_fields and not (
            common and {*values, *beats} == {_shown(common.default)}
        ):
            for_ecg = "" if beats == values else beats[0] if len(set(beats)) == 1 else " / ".join(beats)
            rows.append([f"`{key}`", *values, for_ecg, "" if common else _meaning(field)])
    return table(["Setting", *(f"`{preset}`" for preset in PRESETS), "ECG", "Meaning"], rows)


def _listed(words: Any) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _shown(value: Any) -> str:
    return (
        value if isinstance(value, str) else f"{value:g}" if isinstance(value, float) else json.dumps(value)
    )
