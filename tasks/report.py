"""Write one page for a person, and keep it with this run's new versions."""

import pandas as pd

from plantwatch.models.files import read_json, write_text
from plantwatch.models.history import INCIDENT
from plantwatch.project.folder import Project
from plantwatch.project.results import Results
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.registering import attach
from plantwatch.registry.store import Store
from plantwatch.registry.versions import versions
from plantwatch.reporting.page import Run, render
from plantwatch.tasks.stage import stage


@stage
def report(project: Project, settings: ProjectSettings) -> str:
    gate = read_json(project.reports / "gate.json")
    results = Results.read(project, list(gate["verdicts"]))
    judging = results.judging
    marks = judging.history.marks[judging.counted]
    run = Run(
        plant=settings.registry.name,
        gate=gate,
        figures=read_json(project.reports / "figures.json"),
        validation=read_json(project.reports / "validation.json"),
        scores=pd.DataFrame(
            {name: scores["untouched"] for name, scores in results.scores.items()}, marks.index
        ),
        thresholds={name: alarms.threshold for name, alarms in results.alarms.items()},
        incident=marks["label"].to_numpy() == INCIDENT,
        recording=judging.recording,
    )
    page = project.reports / "report.html"
    write_text(page, render(run))

    store = Store(project.home, settings.registry.name)
    for version in versions(store) if gate["versions"] else ():
        if version.number in gate["versions"].values():
            attach(store, version, page)
    return f"{gate['summary']}\nThe report is {page}"
