"""Walk-forward backtest: retrain on what was known at each time, apply the gate, and score the next period.

Each retraining knows:

- The rows before it. It chooses the time grid again, and runs the pipeline's own stages from `prepare` to
  `evaluate`. The monitor in service then scores the rows up to the next retraining, warmed up as in `detect`.
- The incidents that have ended. One that is still going on counts as normal rows. In a label column, an incident
  has ended once a row without the label follows it.
- The replay's own suspects. The champion's unlogged alarms are kept out of training. The project's `suspects.csv`
  and verdicts are not read.
- `params.yaml` as it is today. If it was tuned on the replayed period, the results are too good. A fixed start in
  `split` becomes a length: 20% (test) or 15% (validation, calibration) of the rows before `--from`.

The files' format (such as the date order, and which columns are sensors) is detected once, from the whole files.
`expectations.json` is not run, because it was learnt from later rows. `gate.approval: manual` is taken to approve
every winner; a winner that needs approval for another reason does not serve. If a later retraining fails, the
monitor in service stays.
"""

import io
import logging
from contextlib import redirect_stderr
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ruamel.yaml import YAML

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.files import replacing
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.models.timeseries.training_data import Progress
from plantwatch.models.timeseries.units import format_position
from plantwatch.project.inputs.raw_files import write_ingested
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.inputs.suspects import add_suspects, alarm_note, clear_suspects, review_alarms
from plantwatch.project.inputs.verdict_log import copy_verdicts
from plantwatch.project.log import MessageBuffer, log, logging_to
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from plantwatch.project.promotion.decision import Champion, EvaluatedRun, why_approval_is_needed
from plantwatch.project.promotion.revision import revise
from plantwatch.project.settings import ProjectSettings, check_settings, load_settings
from plantwatch.project.stages import stages_in_order
from plantwatch.project.validation.suite import MIN_NORMAL_ROWS
from plantwatch.reporting.backtest.results import BASELINE, Backtest, Replay, Retraining
from plantwatch.sources.csv_output import format_time
from plantwatch.sources.disk_arrays import spilling_into
from plantwatch.sources.incidents import Incident, write_incidents
from plantwatch.sources.load import Loaded
from plantwatch.tasks.backtest.operator import Operator
from plantwatch.tasks.backtest.past import Past
from plantwatch.tasks.backtest.schedule import first_cut, parse_interval, retraining_cuts, rolling_split
from plantwatch.tasks.backtest.service import Deployed, Service
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.run_in_process import run_stages


def backtest(
    project: Project, start: str | None = None, every: int | str | None = None, verdicts: bool = False
) -> Backtest:
    """Replay the project's history from `start`, with a retraining after `every` length of time or rows.

    By default it replays the test span in five retrainings. Nothing in the project is changed. The result has
    the scores and metrics of the monitors in service (`served`), and those of `arima` (`baseline`). With
    `verdicts`, the alarms of both get the verdicts that the labels call for.
    """
    return _backtest(project, start, every, verdicts, BASELINE)


def replay_detector(project: Project, name: str, verdicts: bool = False) -> Replay:
    """Replay the test span with the project's detector `name` always in service, as `backtest` does with `arima`."""
    return _backtest(project, None, None, verdicts, name).baseline


def _backtest(
    project: Project, start: str | None, every: int | str | None, verdicts: bool, baseline_name: str
) -> Backtest:
    interval = None if every is None else parse_interval(every)
    check_settings(project)
    settings = load_settings(project)
    with spilling_into(project.state):
        past = Past(project, settings.ingest)
        history, reader = past.labelled(past.history), ProjectReader(settings.ingest, past.decisions)
        first = first_cut(history, start, settings.split, reader)
        cuts = retraining_cuts(history.marks.index, first, interval, settings.retrain.min_new_rows)
        split = rolling_split(settings.split, _rows_before(past, first))
        with TemporaryDirectory(prefix="backtest-", dir=project.state) as folder:
            scratch = Project(Path(folder).resolve(), is_tracked=False)
            YAML(typ="safe").dump(read_params(project) | {"split": split.model_dump()}, scratch.params)
            operator = Operator(scratch, "served") if verdicts else None
            second = Operator(Project(scratch.root / "baseline"), baseline_name) if verdicts else None
            plant, retrainings = _ReplayedPlant(scratch, settings, past, operator), []
            served, baseline = Service(past, operator), Service(past, second)
            for number, (cut, stop) in enumerate(zip(cuts, [*cuts[1:], None], strict=True), start=1):
                title = f"Retraining {number} of {len(cuts)}"
                said = MessageBuffer()
                with progress_bar(title) as progress, logging_to(said, library_warnings=False):
                    retraining = plant.retrain(cut, progress)
                    plant.last_period = served.score(plant.in_service, cut, stop)
                    with logging_to(MessageBuffer()):  # the baseline's warnings are not of interest
                        latest = plant.latest[baseline_name]
                        monitor = second.retrained(latest.monitor, scratch) if second else latest.monitor
                        baseline.score(replace(latest, monitor=monitor), cut, stop)
                warnings = [text for level, text in said.messages if level >= logging.WARNING]
                retrainings.append(retraining.model_copy(update={"warnings": warnings}))
                more = f" The page lists {counted(len(warnings), 'warning')}." if warnings else ""
                log.info(f"{title}, at {format_position(cut)}: {retraining.summary}{more}")
        replays, counts = (served.finish(), baseline.finish()), operator.counts() if operator else None
        return Backtest(settings.registry.name, settings.alarm.fpr, split, retrainings, *replays, counts)


def _rows_before(past: Past, first: Any) -> int:
    """The number of rows that the first training has. Fails if they are too few."""
    if (past.history.marks.index < first).sum() < MIN_NORMAL_ROWS:
        raise PlantwatchError(
            f"Too little data: fewer than {MIN_NORMAL_ROWS} rows come before {format_position(first)}, and the "
            "first training needs more. Give a later --from."
        )
    return len(past.before(first).history)


def _train_on(
    scratch: Project, loaded: Loaded, incidents: list[Incident] | None, progress: Progress
) -> EvaluatedRun:
    """Put `loaded` in place of the output of `ingest`, and run the real stages from `prepare` to `evaluate`."""
    with replacing(scratch.ingested) as folder:
        write_ingested(folder, loaded, {})
        copy_verdicts(scratch.raw, folder)
    if incidents is not None:
        write_incidents(scratch.incidents, incidents)
    settings = load_settings(scratch)
    total = len(stages_in_order(settings.detectors, "prepare", "evaluate"))
    with redirect_stderr(io.StringIO()):  # a failed candidate's traceback; its warning gives the cause
        for done, _ in enumerate(run_stages(scratch, first="prepare", until="evaluate"), start=1):
            progress(done, total, {})
    return EvaluatedRun.read(scratch, settings)


@dataclass
class _ReplayedPlant:
    """What a project and its registry carry from one retraining to the next."""

    scratch: Project
    settings: ProjectSettings
    past: Past
    operator: Operator | None
    latest: dict[str, Deployed] = field(default_factory=dict)
    """The monitors of the last retraining that succeeded, by name."""
    champion: Champion | None = None
    in_service: Deployed = field(init=False)
    last_period: tuple[History, Flags] = field(init=False)
    """The rows since the last retraining, and the alarms on them."""
    fingerprints: frozenset[str] = frozenset()
    """The `fingerprint` tags of all monitors trained so far."""

    def retrain(self, cut: Any, progress: Progress) -> Retraining:
        """Do what a scheduled retraining at `cut` would have done, and return the record of it."""
        record = partial(Retraining, time=format_time(cut), suspects=self._add_suspects(cut))
        incidents = self.past.incidents_before(cut)
        if self.operator:
            clear_suspects(self.scratch, self.operator.lines)
            incidents = incidents and self.operator.noted(incidents)
        try:
            loaded = self.past.before(cut)
            run = _train_on(self.scratch, loaded, incidents, progress)
        except PlantwatchError as error:
            if not self.latest:
                raise PlantwatchError(
                    f"The first training, on the rows before {format_position(cut)}, failed. {error}\n"
                    "If it lacks data, give a later --from, or shorten the spans under `split` in params.yaml."
                ) from None
            name = self.in_service.name
            return record(serving=name, summary=f"It failed, so {name} stays. {error}")

        self.latest = {name: Deployed(name, each, loaded.decisions) for name, each in run.monitors.items()}
        self.fingerprints |= {tags["fingerprint"] for tags in run.tags.values()}
        if revision := revise(self.scratch, self.champion):
            self.champion = revision.champion
            self.in_service = replace(self.in_service, monitor=revision.monitor)
        outcome, promoted = run.decide(self.champion), None
        # No person is there to ask, so `gate.approval: manual` is taken to approve every winner.
        gate = self.settings.gate.model_copy(update={"approval": "auto"})
        if reason := why_approval_is_needed(gate, outcome, self.champion):
            summary = f"{outcome.winner} won, but needs approval because {reason}."
        elif promoted := outcome.winner:
            self.in_service = winner = self.latest[promoted]
            self.champion = Champion(
                promoted, run.tags[promoted], lambda: winner.monitor, self.fingerprints, outcome.evidence
            )
            summary = f"Promoted {promoted} to champion. Its lead over the baselines is {outcome.proof}."
        elif self.champion:
            summary = f"{self.champion.detector} stays champion."
        else:
            self.in_service = self.latest[outcome.baseline]
            summary = f"Nothing was promoted, so the baseline {outcome.baseline} serves."
            if outcome.baseline_warning:
                warn(outcome.baseline_warning)
        reasons = {name: decision.reasons for name, decision in outcome.decisions.items()}
        reasons |= {name: [why] for name, why in run.results.failures.items()}
        decided = partial(record, proof=outcome.proof, evidence=outcome.evidence, verdicts=reasons)
        return decided(serving=self.in_service.name, promoted=promoted, summary=summary)

    def _add_suspects(self, cut: Any) -> int:
        """Keep the champion's unlogged alarms out of training, in the cases in which `retrain` does."""
        if self.champion is None or self.past.history.step is None or self.settings.ingest.layout != "auto":
            return 0
        history, alarm = self.last_period
        unlogged = self.past.labels(history, cut) != INCIDENT
        review = review_alarms(history, alarm, unlogged, self.settings.retrain.max_suspect_share)
        return add_suspects(self.scratch, history, review.suspects, alarm_note(self.champion.detector))
