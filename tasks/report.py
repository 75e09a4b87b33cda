"""Write the HTML report, and store it with this run's versions in the registry."""

from plantwatch.models.core.errors import warn
from plantwatch.models.core.files import write_text
from plantwatch.project.paths import Project
from plantwatch.project.run_report import run_report
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.register import attach
from plantwatch.registry.store import Store
from plantwatch.registry.versions import versions
from plantwatch.reporting.headline import performance, rate_warnings
from plantwatch.reporting.page import render
from plantwatch.tasks.stage import stage


@stage
def report(project: Project, settings: ProjectSettings) -> str:
    store, page = Store(project.home, settings.registry.name), project.reports / "report.html"
    contents = run_report(project, settings, store)
    assert contents.evaluation
    write_text(page, render(contents))

    gate = contents.evaluation.gate
    for version in versions(store) if gate.versions else ():
        if version.number in gate.versions.values():
            attach(store, version, page)
    run, test = contents.run, contents.evaluation.test
    for warning in rate_warnings(run, test, bool(gate.warnings)):
        warn(warning)
    return f"{gate.summary}\n{performance(run, test)}\nThe report is {page}"
