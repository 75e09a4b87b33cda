"""Makes a project: copies the user's data, and writes the files that `dvc repro` needs."""

import json
import logging
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from plantwatch.models.cleaning.settings import OperationSettings, SensorSettings
from plantwatch.models.cleaning.survey import Survey, survey
from plantwatch.models.core.arrays import Ints
from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.core.files import write_text
from plantwatch.models.detectors import BASELINES
from plantwatch.models.detectors.ensemble.members import ENSEMBLE
from plantwatch.models.scoring.prepared_data import sample
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.models.timeseries.splits import TEST, SplitSettings, describe, split, usual_split
from plantwatch.project.configure import remember_command
from plantwatch.project.init.copy_data import collected_only, copy_data
from plantwatch.project.inputs.dvc_copy import publish
from plantwatch.project.inputs.raw_files import facts_of, load_raw
from plantwatch.project.inputs.reader import ProjectReader, remember
from plantwatch.project.inputs.snapshot import take_snapshot
from plantwatch.project.machine_zone import local_time_zone
from plantwatch.project.migrations import mark_current
from plantwatch.project.migrations.raw_data import let_go_of_raw
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.project.validation.suite import MIN_NORMAL_ROWS, learn_suite
from plantwatch.registry.identity import FIRST_COMMIT, name_deployment, new_identity
from plantwatch.sources.disk_arrays import spilling_into
from plantwatch.sources.exports.collected import is_collected
from plantwatch.sources.incidents import read_incidents, write_incidents
from plantwatch.sources.load import Loaded

TEMPLATES = Path(__file__).with_name("templates")
COPIED = {"dvc.yaml": "dvc.yaml", "prefect.yaml": "prefect.yaml", "stage": ".plantwatch/stage"}
CREATED = (
    "params.yaml",
    "dvc.yaml",
    "dvc.lock",
    "prefect.yaml",
    "expectations.json",
    "suspects.csv",
    "plant.id",
    "data",
    ".plantwatch",
    ".dvc",
    ".dvcignore",
)
# Such as ECG: there is no other sensor to check it against.
FOR_ONE_SIGNAL = ("pca", "nearest", "beatgan", ENSEMBLE)
EMPTY_LOCK = "schema: '2.0'\nstages: {}\n"  # a queued experiment gets dvc.lock only if Git tracks it
DVC_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"


@dataclass(frozen=True)
class NewProject:
    loaded: Loaded
    settings: ProjectSettings
    spans: dict[str, dict[str, Any]]
    warnings: list[str]
    """What cleaning will leave out of training."""


def make_project(
    folder: Path,
    data: Sequence[Path],
    incidents: Path | None,
    choices: Mapping[str, Any],
    starts: Mapping[str, str],
) -> NewProject:
    """Make a project in `folder` from exports and an optional incident log. After an error, nothing is left.

    The folder may already hold readings that `collect` has put in its data/raw. They stay.
    `choices` are keys of params.yaml. `starts` gives fixed starts of spans, by span name.
    """
    project = Project(folder.resolve())
    name = re.sub(r"[^\w.-]+", "-", project.root.name).strip("-.")[:200] or "plant"
    settings = ProjectSettings.parse({"registry": {"name": name}, "split": starts, **choices})
    if folder.exists() and not folder.is_dir():
        raise PlantwatchError(f"{folder} is a file. Name a new folder for the project.")
    collected = collected_only(project)
    if taken := [name for name in CREATED if (folder / name).exists() and not (name == "data" and collected)]:
        raise PlantwatchError(f"{folder} already holds {listed(taken)}. Name a new folder for the project.")
    # As in data/raw, a folder's own incidents.csv is its log.
    log = incidents or next(filter(Path.is_file, (path / project.incidents.name for path in data)), None)
    log, is_new = log and log.absolute(), not folder.exists()
    try:
        copy_data(data, log, project, settings.ingest.layout)
        project.raw.mkdir(parents=True, exist_ok=True)
        with spilling_into(project.state):
            with chdir(project.raw):  # so that messages name the files as the user knows them
                loaded = load_raw(project, settings.ingest, log)
            history, index = loaded.history, loaded.history.marks.index
            if log:
                logged = read_incidents(log, settings.ingest, loaded.decisions, index)
                write_incidents(project.incidents, logged)
            if len(history) < MIN_NORMAL_ROWS:
                raise PlantwatchError(
                    f"Too little data: there are {len(history)} rows, and at least {MIN_NORMAL_ROWS} are "
                    "needed to fit, calibrate, validate and test. Thousands are better."
                )
            settings = settings.model_copy(update={"split": _split(loaded, starts)})
            if "detectors" not in choices:
                settings = settings.model_copy(update={"detectors": _detectors(history)})
            reader = ProjectReader(settings.ingest, loaded.decisions)
            spans = split(history, reader.in_zone(settings.split, index))
            settings, found = _with_cleaning(history, spans, settings)
            # Stops that only the user can tell from faults are proposed in a comment.
            proposal = found.proposal if found and not settings.operation.off_when else None
            _write_files(project, settings, loaded, proposal)
        new_identity(project.root)
        name_deployment(project.root, name)
        _start_git_and_dvc(project)
    except BaseException:
        for path in [folder] if is_new else [project.root / name for name in CREATED]:
            _remove(path, keep=collected)
        raise
    return NewProject(loaded, settings, describe(history, spans), found.warnings if found else [])


def _remove(path: Path, keep: Sequence[Path]) -> None:
    if any(path in file.parents for file in keep):
        for entry in path.iterdir():
            _remove(entry, keep)
    elif path not in keep and not (keep and is_collected(path)):  # `collect` may have begun another file
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def _detectors(history: History) -> list[str]:
    """The default detectors that suit this data."""
    names = [*BASELINES, *FOR_ONE_SIGNAL] if len(history.sensors) == 1 else ProjectSettings().detectors
    return [name for name in names if not (history.beat and name == ENSEMBLE)]


def _split(loaded: Loaded, starts: Mapping[str, str]) -> SplitSettings:
    history = loaded.history
    index, has_times = history.readings.index, history.step is not None
    own = {span: str(index[row]) if has_times else f"row {row}" for span, row in loaded.splits.items()}
    return SplitSettings.parse(starts or own, "split") if starts or own else usual_split(history)


def _write_files(project: Project, settings: ProjectSettings, loaded: Loaded, proposal: str | None) -> None:
    for template, target in COPIED.items():
        text = (TEMPLATES / template).read_text(encoding="utf-8")
        # The schedule in prefect.yaml runs in this machine's time zone.
        write_text(project.root / target, text.replace("timezone: UTC", f"timezone: {local_time_zone()}"))
    write_text(project.params, render_params(settings, proposal))
    learn_suite(project, loaded.history, facts_of(loaded)["files"], settings.cleaning)
    write_incidents(project.suspects, [])
    mark_current(project)
    remember_command(project)
    remember(project, loaded.decisions)


def render_params(settings: ProjectSettings, proposal: str | None = None) -> str:
    """The text of params.yaml. `proposal` is a condition for `operation.off_when`, which becomes a comment."""
    templates = Environment(undefined=StrictUndefined, keep_trailing_newline=True)
    templates.filters["plain"] = _yaml
    always = settings.ingest.model_dump(include={"layout", "step", "max_gap"})
    return templates.from_string((TEMPLATES / "params.yaml").read_text(encoding="utf-8")).render(
        detectors=settings.detectors,
        preset=settings.preset,
        seed=settings.seed,
        ingest=always | settings.ingest.model_dump(exclude_defaults=True),
        split=settings.split.model_dump(),
        sensors={name: each.model_dump(exclude_none=True) for name, each in settings.sensors.items()},
        operation=settings.operation,
        proposal=proposal,
        models=settings.models,
        name=settings.registry.name,
    )


def _yaml(value: Any) -> str:
    """A value as YAML: unquoted if every YAML reader takes it for text, and otherwise as JSON."""
    words = ("true", "false", "yes", "no", "on", "off", "null", "y", "n")
    if not isinstance(value, str):
        return json.dumps(value)
    is_bare = re.fullmatch(r"[A-Za-z][\w .-]*\w|(\d+(min|ms|[dhs%]) ?)+", value, re.ASCII)
    if is_bare and value.lower() not in words:
        return value
    return json.dumps(value, ensure_ascii=not value.isprintable())


def _start_git_and_dvc(project: Project) -> None:
    from dvc.repo import Repo  # slow to import

    logging.getLogger("dvc").setLevel(logging.ERROR)
    root, ignore = project.root, project.root / ".gitignore"
    has_git, had_history = shutil.which("git") is not None, (root / ".git").exists()
    theirs = ignore.read_text(encoding="utf-8") + "\n" if ignore.exists() else ""
    write_text(ignore, theirs + (TEMPLATES / "gitignore").read_text(encoding="utf-8"))
    if has_git and not had_history:
        _git(root, "init", "--quiet")
    with chdir(root):
        Repo.init(str(root), no_scm=not has_git).close()
        write_text(root / ".dvc" / "config", DVC_CONFIG + ("" if has_git else "    no_scm = true\n"))
    write_text(root / "dvc.lock", EMPTY_LOCK)
    let_go_of_raw(project)
    take_snapshot(project)
    publish(project)
    if has_git and not had_history:  # `dvc exp run` and `dvc metrics diff` need a commit to start from
        committed = [name for name in CREATED if name != "data"]
        _git(root, "add", "--", ".gitignore", *committed, "data/snapshot.dvc")
        known = all(_git(root, "config", key, check=False) for key in ("user.name", "user.email"))
        identity = [] if known else ["-c", "user.name=plantwatch", "-c", "user.email=plantwatch@localhost"]
        _git(root, *identity, "commit", "--quiet", "--message", FIRST_COMMIT, check=False)


def _git(root: Path, *arguments: str, check: bool = True) -> str:
    done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, text=True, check=False)
    if check and done.returncode:
        raise PlantwatchError(f"`git {arguments[0]}` failed in {root}: {done.stderr.strip()}")
    return done.stdout.strip()


def _with_cleaning(
    history: History, spans: Ints, settings: ProjectSettings
) -> tuple[ProjectSettings, Survey | None]:
    """The settings with the sensors' kinds and the routine stops that the rows before the test span show."""
    rows = sample(spans < TEST, len(history.sensors), history.beat)
    if history.beat or not (rows & (history.labels != INCIDENT)).any():
        return settings, None
    found = survey(history.take(rows), settings.cleaning, settings.ingest.max_gap)
    special = [each for each in found.cleaner.channels if each.kind != "analogue"]
    sensors = {each.name: SensorSettings(kind=each.kind) for each in special} | settings.sensors
    off_when = settings.operation.off_when or found.cleaner.off_when
    operation = OperationSettings(off_when=off_when, settle=settings.operation.settle)
    return settings.model_copy(update={"sensors": sensors, "operation": operation}), found
