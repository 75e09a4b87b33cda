"""Set one detector's thresholds on normal scores, which completes its monitor."""

from pathlib import Path

import pandas as pd

from plantwatch.models.alarms.thresholds import Alarms
from plantwatch.models.core.errors import warn
from plantwatch.models.core.serialization import load_state
from plantwatch.models.monitor import Monitor
from plantwatch.models.scoring.scorer import Scorer
from plantwatch.project.artifacts.evaluation_data import read_score_table
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.tasks.stage import detector_stage


@detector_stage
def threshold(project: Project, settings: ProjectSettings, name: str, folder: Path) -> str:
    source, alarm = project.output("score", name), settings.alarm
    scorer = Scorer.from_state(load_state(source / "scorer"))
    spans = dict.fromkeys(["calibration", alarm.calibrate_on])
    normal = pd.concat([read_score_table(source, span) for span in spans])
    monitor = Monitor(scorer, Alarms.for_scorer(scorer, normal, alarm))
    monitor.save(folder)

    count = normal["score"].count()
    for message in monitor.alarms.calibration_warnings:
        warn(f"{name}: {message}")
    return f"The threshold of {name} is {monitor.threshold:.3g}, for {alarm.fpr * 100:g}% of {count:,} normal scores."
