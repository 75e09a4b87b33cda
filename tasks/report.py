"""Write one page for a person, and keep it with this run's new versions."""

from plantwatch.models.core.files import write_text
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.register import attach
from plantwatch.registry.store import Store
from plantwatch.registry.versions import versions
from plantwatch.reporting.headline import expectation
from plantwatch.reporting.page import render
from plantwatch.serving.reports import run_report
from plantwatch.tasks.stage import stage


@stage
def report(project: Project, settings: ProjectSettings) -> str:
    store, page = Store(project.home, settings.registry.name), project.reports / "report.html"
    found = run_report(project, settings, store)
    assert found.judgement
    write_text(page, render(found))

    gate = found.judgement.gate
    for version in versions(store) if gate["versions"] else ():
        if version.number in gate["versions"].values():
            attach(store, version, page)
    expected = expectation(found.watched, found.judgement.test, gate["summary"])
    return f"{gate['summary']}\n{expected}\nThe report is {page}"
