"""The control of a run: a monitor with no model, made like the candidates. It is neither registered nor gated."""

import warnings

import pandas as pd

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.errors import PlantwatchWarning
from plantwatch.models.detectors import NO_MODEL
from plantwatch.models.detectors.base import DetectorSettings
from plantwatch.models.detectors.classical.no_model import NoModel
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.models.timeseries.splits import TEST
from plantwatch.models.timeseries.training_data import no_progress
from plantwatch.project.artifacts.evaluation_data import COPIES, EvaluationData
from plantwatch.project.artifacts.results import Results
from plantwatch.project.artifacts.training_data import read_prepared
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings


def control_of(project: Project, settings: ProjectSettings, data: EvaluationData) -> Results:
    """The results of `no_model`, scored on the test span alone. They are empty for ECG, which has no chart."""
    if data.history.beat:
        return Results(data, {}, {}, {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlantwatchWarning)  # the candidates' stages have given them
        scorer = _fitted(project, settings, data)
        spans = dict.fromkeys(["calibration", settings.alarm.calibrate_on])
        normal = pd.concat([data.normal_scores(scorer, span) for span in spans])
        alarms = Alarms.for_scorer(scorer, normal, settings.alarm)
        scores = {copy: data.scores_of(scorer, copy, data.spans == TEST)[0] for copy in COPIES}
    return Results(data, {NO_MODEL: alarms}, {NO_MODEL: scores}, {})


def _fitted(project: Project, settings: ProjectSettings, data: EvaluationData) -> Scorer:
    prepared = read_prepared(project.learning)
    detector = NoModel(DetectorSettings(), len(prepared.preprocessing.sensors))
    plan = detector.plan(prepared.fit.recording, settings.seed)
    detector.fit(prepared.training(plan, settings.seed, "cpu", no_progress, "calibration"))
    return Scorer.fit(NO_MODEL, detector, prepared, settings.chart, data.history)
