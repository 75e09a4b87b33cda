"""Several detectors as one. Each is blind to some faults, and alarms on some normal changes, but not on the same."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from plantwatch.models.core.arrays import Floats, Tensors
from plantwatch.models.core.serialization import prefixed, under
from plantwatch.models.detectors.base import Detector, OutputSpec, View
from plantwatch.models.detectors.ensemble.settings import EnsembleSettings
from plantwatch.models.detectors.factory import saved_detector
from plantwatch.models.timeseries.training_data import Training


class Ensemble(Detector[EnsembleSettings]):
    """Gives its members' residuals side by side. The control chart standardises each view, and averages them.

    The first member's residuals stand for the whole, where readings are shown beside their expected values.
    """

    settings_class = EnsembleSettings

    def __init__(self, settings: EnsembleSettings, sensors: int) -> None:
        super().__init__(settings, sensors)
        members = {name: _member(settings.member_settings[name], sensors) for name in settings.members}
        # A baseline's statistic is not in the units of the readings, so it comes last.
        self.members = dict(sorted(members.items(), key=lambda item: item[1].output.standardised))
        columns = [
            f"{name}/{column}"
            for name, member in self.members.items()
            for column in (*range(sensors), *member.output.extras)
        ]
        self.output = OutputSpec(
            extras=tuple(columns[sensors:]), standardised=self._first.output.standardised
        )

    def with_trained(self, trained: Mapping[str, Tensors]) -> Self:
        """An ensemble of those members that `trained` has tensors for. Nothing is trained again."""
        ensemble = type(self)(self.settings.model_copy(update={"members": list(trained)}), self.sensors)
        for name, member in ensemble.members.items():
            member.restore(trained[name])
        return ensemble

    @property
    def _first(self) -> Detector[Any]:
        return next(iter(self.members.values()))

    @property
    def warm_up_rows(self) -> int:
        return max(member.warm_up_rows for member in self.members.values())

    @property
    def history_rows(self) -> int:
        return max(member.history_rows for member in self.members.values())

    def fit(self, training: Training) -> None:
        for member in self.members.values():
            plan = member.plan(training.fit.recording, training.seed)
            member.fit(replace(training, plan=plan, checkpoint=None))

    def residuals(self, values: Floats, state: list[Any] | None = None) -> tuple[Floats, list[Any]]:
        states = state or [None] * len(self.members)
        found = [
            member.residuals(values, own) for member, own in zip(self.members.values(), states, strict=True)
        ]
        residuals = np.hstack([own for own, _ in found])
        residuals[np.isnan(residuals).any(axis=1)] = np.nan  # until the last member has warmed up
        return residuals, [own for _, own in found]

    def errors(self, values: Floats, residuals: Floats) -> Floats:
        return self._first.errors(values, self._by_member(residuals)[0])

    def chart_inputs(self, residuals: Floats) -> Floats:
        members = zip(self.members.values(), self._by_member(residuals), strict=True)
        return np.hstack([member.chart_inputs(own) for member, own in members])

    @cached_property
    def views(self) -> tuple[View, ...]:
        views, start = [], 0
        for member in self.members.values():
            width = member.chart_inputs(np.ones((1, self.sensors + len(member.output.extras)))).shape[1]
            views.append(View(member, slice(start, start + width)))
            start += width
        return tuple(views)

    def _by_member(self, residuals: Floats) -> list[Floats]:
        widths = [self.sensors + len(member.output.extras) for member in self.members.values()]
        return [residuals[:, start:stop] for start, stop in pairwise([0, *accumulate(widths)])]

    def tensors(self) -> Tensors:
        return prefixed({name: member.tensors() for name, member in self.members.items()})

    def restore(self, tensors: Tensors) -> None:
        for name, member in self.members.items():
            member.restore(under(name, tensors))

    def move_to(self, device: str) -> None:
        for member in self.members.values():
            member.move_to(device)


def _member(entry: Mapping[str, Any], sensors: int) -> Detector[Any]:
    kind, values = entry["detector"], {key: value for key, value in entry.items() if key != "detector"}
    return saved_detector(kind, values, sensors)
