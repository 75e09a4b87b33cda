"""Split by time, make the copy with injected faults, and fit the preprocessing on the fit span."""

from dataclasses import asdict

from plantwatch.models.drift import drift
from plantwatch.models.errors import listed
from plantwatch.models.faults import inject
from plantwatch.models.files import replacing, write_json
from plantwatch.models.prepared import prepare_rows
from plantwatch.models.spans import CALIBRATION, FIT, TEST, VALIDATION, describe, normal_rows, split
from plantwatch.project.folder import Project
from plantwatch.project.histories import read_history
from plantwatch.project.judging import Judging
from plantwatch.project.learning import write_prepared
from plantwatch.project.settings import ProjectSettings
from plantwatch.project.suspects import rows_listed_in
from plantwatch.tasks.console import warn
from plantwatch.tasks.stage import stage


@stage
def prepare(project: Project, settings: ProjectSettings) -> str:
    history = read_history(project.ingested)
    spans = split(history, settings.split)
    # Suspects stay in calibration: cutting the alarms out of it would lower each new threshold further.
    fit = normal_rows(history, spans, FIT) & ~rows_listed_in(project.suspects, history)
    calibration = normal_rows(history, spans, CALIBRATION)
    prepared = prepare_rows(
        history.take(fit | calibration),
        calibration[fit | calibration],
        history.take(normal_rows(history, spans, VALIDATION)),
        settings.prepare,
        settings.ingest.max_gap,
    )
    if unread := sorted(set(history.sensors) - set(prepared.preprocessing.sensors)):
        warn(f"These sensors have no reading in the fit span, and are not watched yet: {listed(unread, 20)}.")
    with replacing(project.learning) as folder:
        write_prepared(folder, prepared, history.beat)

    later = spans >= VALIDATION
    injected, faults = history.take(later), []
    for span in (VALIDATION, TEST):
        injected, made = inject(injected, spans[later] == span, history.readings[fit], [settings.seed, span])
        faults += made
    with replacing(project.judging) as folder:
        Judging(history, spans, injected).write(folder)
        recent = history.readings[normal_rows(history, spans, TEST)]
        write_json(folder / "drift.json", drift(history.readings[fit], recent, prepared.preprocessing))
        write_json(folder / "faults.json", [asdict(fault) for fault in faults])

    unit = "beats" if history.beat else "rows"
    counts = [
        f"{name} {facts['rows']:,} ({facts['incidents']})" for name, facts in describe(history, spans).items()
    ]
    return (
        f"Split into {unit} (and incidents): {', '.join(counts)}. Injected {len(faults)} faults into a copy."
    )
