"""Register every monitor, apply the gate and move the aliases."""

from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.errors import counted, warn
from plantwatch.models.evaluation.gate import decide
from plantwatch.models.evaluation.run_metrics import RunMetrics
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.results import Results
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.promotion.approval import move_aliases, why_approval_is_needed
from plantwatch.project.promotion.champion import as_incumbent
from plantwatch.project.promotion.lineage import data_hash, learnt_until, lineage_of
from plantwatch.project.promotion.registration import Registration, register_run
from plantwatch.project.promotion.summary import Promotion
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.aliases import finish_moves
from plantwatch.registry.store import Store
from plantwatch.registry.versions import holders
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.stage import stage


@stage
def promote(project: Project, settings: ProjectSettings) -> str:
    results = Results.read(project, settings.detectors)
    metrics = RunMetrics.read(project.reports / "figures.json")
    monitors = {name: Monitor.load(project.output("threshold", name)) for name in results.alarms}
    shared = {"data_hash": data_hash(project), "learnt_until": learnt_until(results.data)}
    tags = {
        name: shared | lineage_of(project, settings, name) | {"fingerprint": monitor.fingerprint}
        for name, monitor in monitors.items()
    }
    served_rates = {name: own.threshold.fpr for name, own in metrics.detectors.items() if own.threshold}
    validation, test = results.scored_span(VALIDATION), results.scored_span(TEST)

    store = Store(project.home, settings.registry.name)
    with store.locked():
        if not is_experiment():
            finish_moves(store)
        champion = holders(store).get("champion")
        incumbent = (
            as_incumbent(store, champion, results, tags, choose_device(settings.device)) if champion else None
        )
        outcome = decide(validation, test, metrics.fpr, settings.gate, incumbent, settings.seed, served_rates)
        registration, approval_reason = Registration(), None
        if not is_experiment():
            with progress_bar("Registering") as progress:
                registration = register_run(project, store, outcome, metrics, monitors, tags, progress)
            approval_reason = why_approval_is_needed(store, settings.gate, outcome, champion)
            move_aliases(store, outcome, registration.versions, approval_reason)
        promotion = Promotion(outcome, registration, approval_reason, champion, holders(store))

    gate = promotion.record(settings.detectors, results.failures)
    gate.write(project.reports / "gate.json")
    for warning in gate.warnings:
        warn(warning)
    passed = ", ".join(name for name, verdict in gate.verdicts.items() if verdict.passed) or "none"
    return f"Registered {counted(len(gate.new_versions), 'new version')}. Passed the gate: {passed}."
