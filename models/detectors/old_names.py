"""Backward compatibility for detectors that use release 0.1's names for the detector contract."""

from dataclasses import replace
from inspect import getattr_static
from typing import Any

METHODS = {
    "evidence": "residuals",
    "warm_up": "warm_up_rows",
    "memory": "history_rows",
    "for_chart": "chart_inputs",
    "look_back": "offline_score",
}
"""The old name and the new name of each method and property."""

FIELDS = {
    "extras": "extras",
    "standardised": "standardised",
    "bounded": "bounded",
    "crosschecked": "crosschecked",
    "memorises": "memorises",
    "own_scores": "own_scores",
    "published_scores": "offline_scores",
    "reconstructs": "reconstructs",
}
"""Each old class attribute, and the field of `OutputSpec` that replaces it."""


class OldNames:
    """A base class that lets a subclass override, call and read the contract under either set of names."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # Both names go on every class that defines one, so that `super().evidence(...)` reaches the parent.
        for names in METHODS.items():
            own = next(members for members in map(vars, cls.__mro__) if members.keys() & set(names))
            defined = [name for name in names if name in own]
            if len(defined) == 1:
                for name in names:
                    setattr(cls, name, own[defined[0]])
        declared = [old for old in FIELDS if not isinstance(getattr_static(cls, old), _OldAttribute)]
        if declared and "output" not in vars(cls):
            cls.output = _OutputFromOldAttributes(cls.output, declared)  # type: ignore[attr-defined]


class _OldAttribute:
    """A descriptor that reads and writes one field of a detector's `output`."""

    def __init__(self, field: str) -> None:
        self.field = field

    def __get__(self, detector: Any, kind: Any) -> Any:
        return getattr((kind if detector is None else detector).output, self.field)

    def __set__(self, detector: Any, value: Any) -> None:
        detector.output = replace(detector.output, **{self.field: value})


class _OutputFromOldAttributes:
    """A descriptor that builds `output` from the old attributes that a class declares, which may be properties."""

    def __init__(self, inherited: Any, declared: list[str]) -> None:
        self.inherited, self.declared = inherited, declared

    def __get__(self, detector: Any, kind: Any) -> Any:
        owner = kind if detector is None else detector
        return replace(self.inherited, **{FIELDS[old]: getattr(owner, old) for old in self.declared})


for _old, _field in FIELDS.items():
    setattr(OldNames, _old, _OldAttribute(_field))
