"""Applies the gate and the approval policy to a run. It needs no registry, so the backtest uses it too."""

from dataclasses import dataclass
from typing import Self

from plantwatch.models.evaluation.gate import Outcome, decide
from plantwatch.models.evaluation.gate_rules import GateSettings
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.results import Results
from plantwatch.project.paths import Project
from plantwatch.project.promotion.champion import Champion, as_incumbent
from plantwatch.project.promotion.lineage import data_hash, learnt_until, lineage_of
from plantwatch.project.settings import ProjectSettings


@dataclass(frozen=True)
class EvaluatedRun:
    """What the stages up to `evaluate` have written."""

    project: Project
    settings: ProjectSettings
    results: Results
    metrics: RunMetrics
    monitors: dict[str, Monitor]
    tags: dict[str, dict[str, str]]
    """The lineage of each monitor, by detector name."""

    @classmethod
    def read(cls, project: Project, settings: ProjectSettings) -> Self:
        results = Results.read(project, settings.detectors)
        monitors = {name: Monitor.load(project.output("threshold", name)) for name in results.alarms}
        shared = {"data_hash": data_hash(project), "learnt_until": learnt_until(results.data)}
        tags = {
            name: shared | lineage_of(project, settings, name) | {"fingerprint": monitor.fingerprint}
            for name, monitor in monitors.items()
        }
        return cls(
            project, settings, results, RunMetrics.read(project.reports / "figures.json"), monitors, tags
        )

    def decide(self, champion: Champion | None) -> Outcome:
        """The gate's decisions on this run's monitors, against the baselines and the `champion`."""
        results, settings, metrics = self.results, self.settings, self.metrics
        served_rates = {name: own.threshold.fpr for name, own in metrics.detectors.items() if own.threshold}
        validation, test = results.scored_span(VALIDATION), results.scored_span(TEST)
        incumbent = as_incumbent(self.project, champion, results, self.tags) if champion else None
        kinds = {name: settings.kind(name) for name in settings.detectors}
        return decide(
            validation, test, metrics.fpr, settings.gate, incumbent, settings.seed, served_rates, kinds
        )


def why_approval_is_needed(
    settings: GateSettings, outcome: Outcome, champion: Champion | None, after_rollback: bool = False
) -> str | None:
    """The reason that the winner needs approval, as words that follow "because". None if it needs none."""
    if outcome.winner is None:
        return None
    if settings.approval == "manual":
        return "gate.approval is manual"
    if after_rollback:
        return "of an earlier rollback"
    if outcome.champion_is_newer:
        return "the champion has learnt from later data than this run has"
    if champion and outcome.replaces_on_injected_faults and champion.evidence == "labelled":
        return "it won on injected faults, and the champion was chosen on real incidents"
    return None
