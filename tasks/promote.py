"""Register every monitor, apply the gate and move the aliases."""

from typing import Any

from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.errors import counted, warn
from plantwatch.models.core.files import read_json, write_json
from plantwatch.models.detectors import BASELINES
from plantwatch.models.evaluation.gate import Outcome, Verdict, decide
from plantwatch.models.monitor import Monitor
from plantwatch.models.timeseries.splits import TEST, VALIDATION
from plantwatch.project.artifacts.results import Results
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.promotion.champion import as_incumbent
from plantwatch.project.promotion.lineage import data_hash, learnt_until, lineage_files, lineage_of
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry import aliases
from plantwatch.registry.register import Submission, register
from plantwatch.registry.store import Store
from plantwatch.registry.versions import Version, holders, versions
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.stage import stage


@stage
def promote(project: Project, settings: ProjectSettings) -> str:
    results = Results.read(project, settings.detectors)
    monitors = {name: Monitor.load(project.output("threshold", name)) for name in results.alarms}
    shared = {"data_hash": data_hash(project), "learnt_until": learnt_until(results.judging)}
    tags = {
        name: shared | lineage_of(project, settings, name) | {"fingerprint": monitor.fingerprint}
        for name, monitor in monitors.items()
    }
    store = Store(project.home, settings.registry.name)
    with store.locked():
        if not is_experiment():
            aliases.finish_moves(store)
        champion = holders(store).get("champion")
        incumbent = (
            as_incumbent(store, champion, results, tags, choose_device(settings.device)) if champion else None
        )
        fpr = monitors["cusum"].alarms.settings.fpr
        figures = read_json(project.reports / "figures.json")["detectors"]
        served = {name: found["threshold"]["fpr"] for name, found in figures.items() if "threshold" in found}
        trials = results.trials(VALIDATION), results.trials(TEST)
        outcome = decide(*trials, fpr, settings.gate, incumbent, settings.seed, served)
        registered: dict[str, Version] = {}
        new: list[int] = []
        waits = None
        if not is_experiment():
            registered, new = _register_all(project, store, outcome, monitors, tags)
            waits = _move_aliases(store, settings, outcome, registered, champion)
        held = holders(store)

    verdicts = outcome.verdicts | {name: Verdict(False, [why]) for name, why in results.failures.items()}
    gate: dict[str, Any] = {
        "champion": held["champion"].detector if "champion" in held else None,
        "promoted": None if waits or is_experiment() else outcome.winner,
        "evidence": outcome.evidence,
        "verdicts": {
            name: {"passed": verdicts[name].passed, "reasons": verdicts[name].reasons}
            for name in settings.detectors
        },
        "winner": outcome.winner,
        "baseline": outcome.baseline,
        "summary": _summary(outcome, held, champion, waits),
        "warnings": _warnings(outcome, champion, held),
        "aliases": {alias: version.number for alias, version in sorted(held.items())},
        "versions": {name: version.number for name, version in registered.items()},
        "new_versions": new,
    }
    write_json(project.reports / "gate.json", gate)
    for warning in gate["warnings"]:
        warn(warning)
    passed = [name for name, verdict in outcome.verdicts.items() if verdict.passed]
    return f"Registered {counted(len(new), 'new version')}. Passed the gate: {', '.join(passed) or 'none'}."


def _register_all(
    project: Project,
    store: Store,
    outcome: Outcome,
    monitors: dict[str, Monitor],
    tags: dict[str, dict[str, str]],
) -> tuple[dict[str, Version], list[int]]:
    figures, metrics = (read_json(project.reports / name) for name in ("figures.json", "metrics.json"))
    known, registered, new = versions(store), {}, []
    with progress_bar("Registering") as show:
        for name, monitor in monitors.items():
            flat = {f"test_{key}": value for key, value in metrics[name].items()}
            flat["validation_f1"] = outcome.validation_f1[name]
            submission = Submission(
                name,
                monitor,
                outcome.verdicts[name],
                outcome.evidence,
                flat,
                figures["spans"],
                tags[name],
                lineage_files(project, name),
            )
            registered[name], is_new = register(store, submission, known)
            if is_new:
                known.append(registered[name])
                new.append(registered[name].number)
            show(len(registered), len(monitors), {})
    return registered, new


def _move_aliases(
    store: Store,
    settings: ProjectSettings,
    outcome: Outcome,
    registered: dict[str, Version],
    champion: Version | None,
) -> str | None:
    """Returns why the winner must wait for approval, if it must."""
    aliases.move(
        store, {"baseline": registered[outcome.baseline]}, aliases.GATE, "The better baseline on validation."
    )
    if outcome.winner is None:
        return None
    waits = None
    if settings.gate.approval == "manual":
        waits = "approval is manual"
    elif aliases.is_held(store):
        waits = "a rollback holds"
    elif outcome.champion_is_newer:
        waits = "the champion has learnt from later data than this run has"
    elif champion and outcome.unseats_on_injected_faults and aliases.chosen_on(champion) == "labelled":
        waits = "it won on injected faults, and the champion was chosen on real incidents"
    winner, why = registered[outcome.winner], "Of those that passed the gate, the best on validation."
    if waits:
        aliases.move(
            store, {"challenger": winner}, aliases.GATE, f"{why} It waits: {waits}.", outcome.evidence
        )
    else:
        aliases.crown(store, winner, aliases.GATE, why, outcome.evidence)
    return waits


def _summary(outcome: Outcome, held: dict[str, Version], before: Version | None, waits: str | None) -> str:
    on = "logged incidents" if outcome.evidence == "labelled" else "injected faults"
    if is_experiment():
        result = f"{outcome.winner} would win the gate" if outcome.winner else "nothing would be promoted"
        return f"In this experiment {result}, judged on {on}. Nothing was registered and no alias moved."
    serving = (
        f"{held['champion']} stays champion"
        if "champion" in held
        else f"The baseline, {held['baseline']}, serves"
    )
    if waits:
        challenger = held["challenger"]
        return (
            f"{challenger} passed the gate on {on}, and waits because {waits}. {serving} until "
            f"`plantwatch registry approve {challenger.number}`."
        )
    if outcome.winner:
        replaced = f" It replaces {before}." if before else ""
        return (
            f"Promoted {held['champion']} to champion: it beat {' and '.join(BASELINES)} on {on}.{replaced}"
        )
    if any(verdict.passed for verdict in outcome.verdicts.values()):
        return f"Nothing was promoted: no candidate is better than the champion. {serving}."
    flaws = {name: verdict.flaw for name, verdict in outcome.verdicts.items() if verdict.flaw}
    best = max(flaws, key=outcome.validation_f1.__getitem__, default=None)
    why = f" The best, {best}, {flaws[best]}." if best else ""
    return f"Nothing was promoted: no candidate passed the gate on {on}.{why} {serving}."


def _warnings(outcome: Outcome, before: Version | None, held: dict[str, Version]) -> list[str]:
    if before is None or outcome.champion is None or outcome.champion.passed:
        return []
    if held["champion"].number != before.number:
        return []
    return [
        f"The champion, {before}, stays although it now fails the gate. {' '.join(outcome.champion.reasons)}"
    ]
