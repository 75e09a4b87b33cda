"""Fit the scoring steps around one trained detector, and score calibration, validation, test and past incidents.

Rows are scored from the raw readings by the same code as in `detect` and `watch`, so metrics match live alarms.
"""

import time
from functools import partial
from pathlib import Path

import numpy as np

from plantwatch.models.core.arrays import Flags, Floats
from plantwatch.models.core.devices import choose_device
from plantwatch.models.core.errors import PlantwatchError, counted
from plantwatch.models.core.serialization import load_state, save_state
from plantwatch.models.detectors.factory import detector_from_state
from plantwatch.models.feedback import with_levels, with_verdicts
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.models.scoring.steps.adaptive_threshold import AdaptiveThreshold
from plantwatch.models.scoring.steps.level_shifts import LevelShifts
from plantwatch.models.scoring.steps.new_levels import NewLevels
from plantwatch.models.timeseries.splits import CALIBRATION, TEST, VALIDATION, normal_rows
from plantwatch.project.artifacts.evaluation_data import COPIES, EvaluationData, write_scores
from plantwatch.project.artifacts.training_data import read_prepared
from plantwatch.project.inputs.answered_alarms import answered_alarms
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.console import progress_bar
from plantwatch.tasks.stage import detector_stage


@detector_stage
def score(project: Project, settings: ProjectSettings, name: str, folder: Path) -> str:
    started = time.monotonic()
    judging, prepared = EvaluationData(project), read_prepared(project.learning)
    history, spans = judging.history, judging.spans
    weights = load_state(project.output("train", name) / "weights")
    detector = detector_from_state(weights)
    detector.move_to(choose_device(settings.device))

    with progress_bar(f"Scoring {name}") as show:
        fit = partial(Scorer.fit, weights["detector"][0]["name"], detector, prepared, settings.chart, history)
        scorer, alarms = fit(), answered_alarms(project.ingested)
        if levels := with_levels(scorer, alarms).step(NewLevels):
            scorer = fit(levels)  # a new level in calibration must not widen the chart
        read = judging.reader("untouched", scorer.sensors)
        for span in ("calibration", "validation"):
            write_scores(folder, span, judging.normal_scores(scorer, span))
        past = np.zeros(len(history), dtype=bool)
        for rows in judging.past_incidents:
            past[rows] = True
        fixed = scorer.without(LevelShifts, AdaptiveThreshold)
        write_scores(folder, "past", {"score": fixed.score_history(history, past, read)[past]})
        judged: dict[str, Floats] = {}
        for done, copy in enumerate(COPIES, start=1):
            show(done, len(COPIES) + 1, {})
            judged[copy], marks = judging.scores_of(scorer, copy)
            judged = marks | judged  # keeps the marks of the untouched copy, which comes first

    if np.isnan(judged["untouched"]).all():
        raise PlantwatchError(
            f"{name} gave no score to any validation or test row: its losses diverged, or no recording there is "
            f"longer than its window of {detector.warm_up_rows + 1} rows."
        )
    if detector.settings.score in detector.output.offline_scores and not history.beat:

        def looked_back(*rows: Flags) -> Floats:
            return np.concatenate([scorer.look_back(judging.stored.take(part)) for part in rows])

        judged["published"] = looked_back(spans == VALIDATION, spans == TEST)[judging.counted[judging.later]]
        calibration = normal_rows(history, spans, CALIBRATION) & judging.use.learnable
        write_scores(folder, "published", {"score": looked_back(calibration)})
    write_scores(folder, "judged", judged)
    # False alarms are learnt last, since they may lie in the test span. So no metric or threshold depends on them.
    save_state(folder / "scorer", with_verdicts(scorer, alarms).state())
    count = counted(int(judging.counted.sum()), "beat" if history.beat else "row")
    return f"Scored {count} of validation and test with {name} in {time.monotonic() - started:.1f} s."
