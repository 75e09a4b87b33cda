"""Run the data checks in expectations.json on data/raw, or learn the checks again from that data.

example:
  plantwatch validate --relearn
"""

from argparse import ArgumentParser, Namespace

from plantwatch.models.core.errors import counted
from plantwatch.project.log import relay
from plantwatch.project.paths import Project


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--relearn", action="store_true", help="rewrite expectations.json; your edits to it are lost"
    )


def run(arguments: Namespace) -> None:
    from plantwatch.project.inputs.raw_files import facts_of, load_raw
    from plantwatch.project.settings import load_settings
    from plantwatch.project.validation.run import validate_data, write_suite
    from plantwatch.project.validation.suite import ValidationData, learn_suite
    from plantwatch.sources.disk_arrays import spilling_into

    project = Project.here()
    settings = load_settings(project)
    with spilling_into(project.state):
        loaded = load_raw(project, settings.ingest)
    relay(warnings=loaded.warnings)
    files = facts_of(loaded)["files"]
    if arguments.relearn:
        suite = learn_suite(loaded.history, files, settings.cleaning.counters(loaded.history.sensors))
        write_suite(project, suite)
        print(f"Wrote {counted(len(suite['expectations']), 'expectation')} to {project.suite.name}.")
        return
    found = validate_data(project, ValidationData.of(loaded.history, files))
    relay(warnings=found.warnings)
    found.require_sound()
    print(found.summary)
