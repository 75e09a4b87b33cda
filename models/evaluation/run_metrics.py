"""The metrics of one pipeline run, as stored in reports/figures.json and reports/metrics.json."""

from pathlib import Path

from pydantic import Field

from plantwatch.models.core.files import write_json
from plantwatch.models.core.records import Record
from plantwatch.models.detectors import BASELINES, NO_MODEL
from plantwatch.models.evaluation.drift import SensorDrift
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.models.evaluation.metrics import IncidentMetrics, RowMetrics
from plantwatch.models.evaluation.scored_spans import Evidence

SAME_F1 = 0.01


def rate_key(rate: float) -> str:
    """A false-alarm rate as a JSON key."""
    return f"{rate:g}"


class AlarmMetrics(IncidentMetrics, RowMetrics):
    """All metrics of one series of alarms."""

    overlap_f1: float
    """F1 that counts whole incidents and alarms. One endless alarm scores 1."""


class RateMetrics(AlarmMetrics):
    """The metrics at the threshold for one false-alarm rate, with 90% bootstrap ranges."""

    f1_range: tuple[float, float]
    """The 90% range of `f1`."""
    fpr_range: tuple[float, float]
    """The 90% range of `fpr`."""


class OptionalRanking(Record):
    """The fields of `RankingMetrics`. They are absent where there is no incident."""

    auc: float | None = None
    average_precision: float | None = None
    best_f1_using_labels: float | None = None


class RuleMetrics(OptionalRanking, AlarmMetrics):
    """Test metrics under a threshold rule or a score that the gate does not compare by."""

    threshold: str
    """The name of the rule."""


class CopyMetrics(OptionalRanking):
    """One monitor on one copy of a span."""

    rates: dict[str, RateMetrics]
    """By `rate_key`."""


class SpanMetrics(Record):
    """One monitor on a span as recorded, and on its copy with injected faults."""

    untouched: CopyMetrics
    injected: CopyMetrics


class PastIncidents(Record):
    """One monitor on the logged incidents that are older than the test span."""

    incidents: int
    incidents_found: int
    recall: float | None


class DetectorMetrics(Record):
    """All metrics of one monitor."""

    validation: SpanMetrics
    test: SpanMetrics
    past_incidents: PastIncidents
    threshold: RuleMetrics | None = None
    """Present if the monitor alarms by another rule than the fixed rate."""
    published_threshold: RuleMetrics | None = Field(default=None, alias="threshold as published")
    published_score: RuleMetrics | None = Field(default=None, alias="score as published")

    @property
    def other_rules(self) -> dict[str, RuleMetrics]:
        """Those of the three optional fields that are present, by their JSON keys."""
        fields = type(self).model_fields
        return {fields[name].alias or name: value for name, value in self if isinstance(value, RuleMetrics)}


class SpanExtent(Record):
    """A span's first and last time (or row number), and its counts of scored rows and incidents."""

    start: str
    end: str
    rows: int
    incidents: int


class SpanEvidence(Record):
    validation: Evidence
    test: Evidence


class RunMetrics(Record):
    """The contents of figures.json."""

    fpr: float
    """The chosen false-alarm rate."""
    evidence: SpanEvidence
    """For validation and for test, whether `labelled` incidents or `injected` faults are measured."""
    spans: dict[str, SpanExtent]
    """Each span's `start`, `end`, `rows` and `incidents`."""
    drift: list[SensorDrift]
    """Each sensor's change in mean and spread since the fit span."""
    detectors: dict[str, DetectorMetrics]
    """Each monitor's metrics: by span (`validation`, `test`), copy (`untouched`, `injected`) and rate, and on
    `past_incidents`."""
    trivial: dict[str, AlarmMetrics]
    """Test metrics of `random` alarms, and of being `always` in alarm."""
    failures: dict[str, str]
    """Why each candidate that has no monitor failed."""
    control: SpanMetrics | None = None
    """Test metrics of `no_model`, the control chart on the readings themselves. Absent for ECG."""

    def _test(self, name: str) -> SpanMetrics:
        return self.control if self.control and name == NO_MODEL else self.detectors[name].test

    @property
    def adding_nothing(self) -> list[str]:
        """The candidates that do no better on the test span than the control.

        The control's F1 counts only if its false alarms are within the gate's usual cap, or as few as theirs.
        """
        if self.control is None:
            return []
        control, cap = self.on_test(NO_MODEL), GateSettings().cap(self.fpr)
        found = {name: self.on_test(name) for name in self.detectors if name not in (*BASELINES, NO_MODEL)}
        return [
            name
            for name, own in found.items()
            if own.f1 <= control.f1 + SAME_F1 and control.fpr <= max(cap, own.fpr)
        ]

    def test_copy(self, name: str) -> CopyMetrics:
        """A monitor's test metrics on logged incidents, or on injected faults if the span has no incident."""
        test = self._test(name)
        return test.untouched if self.evidence.test == "labelled" else test.injected

    def on_test(self, name: str, rate: str | None = None) -> RateMetrics:
        """A monitor's `test_copy` at `rate`, by default the chosen one, with the false alarms of the recorded rows."""
        rate = rate or rate_key(self.fpr)
        recorded = self._test(name).untouched.rates[rate]
        false_alarms = {key: value for key, value in recorded if key.startswith(("fpr", "false_alarms"))}
        return self.test_copy(name).rates[rate].model_copy(update=false_alarms)

    def main_metrics(self, name: str) -> dict[str, float]:
        """The test metrics of a monitor that MLflow tracks."""
        return self.on_test(name).model_dump(
            include={*RowMetrics.model_fields, "false_alarms_per_week"}, exclude_none=True
        )

    def write_main_metrics(self, file: Path) -> None:
        """Write metrics.json."""
        by_row = set(RowMetrics.model_fields)
        write_json(file, {name: self.on_test(name).model_dump(include=by_row) for name in self.detectors})
