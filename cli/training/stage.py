"""Run one stage of dvc.yaml. Use `dvc repro`, which calls this for the stages that are out of date.

example:
  dvc repro train@pca
"""

import sys
from argparse import ArgumentParser, Namespace

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.artifacts.failures import note_stop, stop_file
from plantwatch.project.log import Console, log, logging_to
from plantwatch.project.machine_faults import machine_fault
from plantwatch.project.paths import Project
from plantwatch.project.stages import DETECTOR_STAGES, STAGES

SETTLE_SECONDS = 1  # a person waits for this run; a retraining waits for `retrain.settle_seconds`


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("stage", choices=["configure", *STAGES], metavar="STAGE", help="%(choices)s")
    parser.add_argument(
        "detector", nargs="?", metavar="DETECTOR", help="for the stages that run once per detector"
    )


def run(arguments: Namespace) -> int:
    project = Project.here()
    try:
        return _run(project, arguments)
    except OSError as error:
        if fault := machine_fault(project, error):
            note_stop(project, arguments.stage, fault, 1)
            raise OSError(fault) from error
        raise


def _run(project: Project, arguments: Namespace) -> int:
    if (arguments.stage in DETECTOR_STAGES) != bool(arguments.detector):
        raise PlantwatchError(
            f"The stages {', '.join(DETECTOR_STAGES)} need a detector's name. The other stages take none."
        )
    if arguments.stage == "configure":
        from plantwatch.project.configure import configure, prepare_inputs

        try:
            with logging_to(Console(sys.stdout), library_warnings=False):
                log.info(configure(project))
                prepare_inputs(project, SETTLE_SECONDS)
        except PlantwatchError as error:
            note_stop(project, "configure", str(error), 2)
            raise
        stop_file(project).unlink(missing_ok=True)
        return 0
    from plantwatch.flows.runtime.stage_socket import request

    return request(project, arguments.stage, arguments.detector)
