"""The paths of the files in a project folder."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.stages import STAGES


@dataclass(frozen=True)
class Project:
    """A project folder: one plant's data, settings, outputs and registry."""

    root: Path
    ahead: tuple[str, ...] = ()
    """Stages that Dask runs before DVC asks for them. Their outputs go to the folder `waiting`."""
    is_tracked: bool = True
    """Whether training is logged to MLflow. It is not in a temporary project, such as a backtest's."""

    @classmethod
    def around(cls, start: Path | None = None) -> Self | None:
        """The project that holds `start`, by default the working folder."""
        start = (start or Path.cwd()).resolve()
        for folder in (start, *start.parents):
            if (folder / "params.yaml").is_file() and (folder / ".plantwatch").is_dir():
                return cls(folder)
        return None

    @classmethod
    def here(cls) -> Self:
        """The project that holds the working folder. Fails if there is none."""
        project = cls.around()
        if project is None:
            raise PlantwatchError(
                f"{Path.cwd()} is not in a plantwatch project. Change to one, or make one with `plantwatch init`."
            )
        return project

    @property
    def params(self) -> Path:
        return self.root / "params.yaml"

    @property
    def connections(self) -> Path:
        return self.root / "connections.yaml"

    @property
    def operations(self) -> Path:
        """What the running services keep, such as alarms and verdicts. It cannot be made again, and is not in Git."""
        return self.root / "operations"

    @property
    def raw(self) -> Path:
        """Where people drop exports, and where live readings are kept. DVC does not own it."""
        return self.root / "data" / "raw"

    @property
    def archive(self) -> Path:
        """Every snapshot of data/raw that a run has taken. DVC does not own it."""
        return self.root / "data" / "archive"

    @property
    def snapshot(self) -> Path:
        """DVC's copy of the archive."""
        return self.root / "data" / "snapshot"

    @property
    def snapshot_in_use(self) -> Path:
        """The file that names the snapshot which this run reads."""
        return self.state / "fingerprints" / "snapshot.json"

    @property
    def incidents(self) -> Path:
        return self.raw / "incidents.csv"

    @property
    def verdicts(self) -> Path:
        """What people have said of alarms."""
        return self.raw / "verdicts.csv"

    @property
    def suspects(self) -> Path:
        """The log of alarms that match no known incident. Their rows are left out of the fit span."""
        return self.root / "suspects.csv"

    @property
    def suite(self) -> Path:
        return self.root / "expectations.json"

    @property
    def ingested(self) -> Path:
        return self.root / "data" / "ingested"

    @property
    def learning(self) -> Path:
        """The training data that `prepare` writes. It holds no test row."""
        return self.root / "data" / "prepared" / "learning"

    @property
    def judging(self) -> Path:
        """The evaluation data that `prepare` writes: each row's span, and the copy with injected faults."""
        return self.root / "data" / "prepared" / "judging"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def state(self) -> Path:
        """Logs, locks and Prefect's database. All but the `stage` script can be deleted between runs."""
        return self.root / ".plantwatch"

    @property
    def home(self) -> Path:
        """The folder with the registry. It differs from `root` in a queued DVC experiment, which runs in a copy."""
        return Path(os.environ.get("DVC_ROOT", self.root)) if is_experiment() else self.root

    @property
    def is_copy(self) -> bool:
        """Whether this is the copy in which a queued or temporary DVC experiment runs."""
        return self.home.resolve() != self.root.resolve()

    @property
    def waiting(self) -> Path:
        return self.state / "ahead"

    def output(self, stage: str, detector: str) -> Path:
        """The folder that one of the per-detector stages writes for `detector`."""
        parent = self.waiting if stage in self.ahead else self.root / "data"
        return parent / str(STAGES[stage].folder) / detector


def is_experiment() -> bool:
    """Whether this is a stage of `dvc exp run`."""
    return "DVC_EXP_BASELINE_REV" in os.environ
