"""Write the HTML report, store it in the registry, and prune old versions if `registry.keep` is set."""

from plantwatch.models.core.errors import counted, warn
from plantwatch.models.core.files import write_text
from plantwatch.project.log import log
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.run_report import run_report
from plantwatch.project.settings import ProjectSettings
from plantwatch.registry.aliases import changing
from plantwatch.registry.connection import Registry
from plantwatch.registry.pruning import prune_old_versions
from plantwatch.registry.register import store_report
from plantwatch.reporting.headline import performance, rate_warnings
from plantwatch.reporting.packed_page import packed
from plantwatch.reporting.page import render
from plantwatch.tasks.stage import stage


@stage
def report(project: Project, settings: ProjectSettings) -> str:
    registry, page = Registry(project.home, settings.registry.name), project.reports / "report.html"
    contents = run_report(project, settings, registry)
    assert contents.evaluation
    write_text(page, html := render(contents))

    gate = contents.evaluation.gate
    if not is_experiment():
        with changing(registry):
            store_report(registry, gate.versions.values(), lambda: packed(html))
        keep = settings.registry.keep
        if keep and (pruned := prune_old_versions(registry, keep, project.reports / "gate.json")):
            log.info(f"Pruned {counted(len(pruned), 'version')}, since registry.keep is {keep}.")
    run, test = contents.run, contents.evaluation.test
    for warning in rate_warnings(run, test, bool(gate.warnings)):
        warn(warning)
    return f"{gate.summary}\n{performance(run, test)}\nThe report is {page}"
