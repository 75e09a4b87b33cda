"""Reads files for a trained monitor, on the time grid that it was trained on."""

from collections.abc import Collection, Sequence
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.monitor import Monitor
from plantwatch.project.artifacts.history import StoredHistory
from plantwatch.project.inputs.raw_files import new_files, read_facts, shortest
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project
from plantwatch.serving.warm_up import RowSource, frame_rows, stored_rows
from plantwatch.sources.load import Loaded


def load_for(monitor: Monitor, paths: Sequence[Path], reader: ProjectReader) -> Loaded:
    """Read files on the monitor's time grid, even if the project's grid has changed since."""
    scorer = monitor.scorer
    step = {"step": f"{scorer.clock.step / 1e9:.6f}s"} if scorer.clock else {}
    loaded = reader.load(paths, max_gap=scorer.preprocessing.max_gap, **step)
    if loaded.history.beat != scorer.beat:
        kinds = ["ECG beats" if beat else "rows of readings" for beat in (scorer.beat, loaded.history.beat)]
        raise PlantwatchError(
            f"The monitor scores {kinds[0]}, but these files hold {kinds[1]}. Check --layout."
        )
    return loaded


def known_rows(monitor: Monitor, project: Project | None, but: Collection[Path] = ()) -> list[RowSource]:
    """The rows that can warm a monitor up: the ingested readings, and files that have arrived since, `but` for some."""
    if project is None or monitor.scorer.clock is None:
        return []
    known = [stored_rows(StoredHistory(project.ingested))] if read_facts(project) else []
    fresh, reader = (
        [shortest(project.raw / name) for name in new_files(project) if project.raw / name not in but],
        ProjectReader.of(project),
    )

    def rows_of(files: list[Path]) -> list[RowSource]:
        try:
            return [frame_rows(load_for(monitor, files, reader).history.readings)] if files else []
        except PlantwatchError as error:
            if len(files) > 1:
                return [*rows_of(files[: len(files) // 2]), *rows_of(files[len(files) // 2 :])]
            warn(f"Not used to warm up: {error}")
            return []

    return known + rows_of(fresh)
