"""The paths of the files in a project folder."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.stages import STAGES

UNSETTLED, READ_LIMITS = "PLANTWATCH_UNSETTLED", "PLANTWATCH_READ_LIMITS"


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
        """What the running services keep, such as the alarm log. It cannot be made again, and is not in Git."""
        return self.root / "operations"

    @property
    def raw(self) -> Path:
        return self.root / "data" / "raw"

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
    def waiting(self) -> Path:
        return self.state / "ahead"

    def output(self, stage: str, detector: str) -> Path:
        """The folder that one of the per-detector stages writes for `detector`."""
        parent = self.waiting if stage in self.ahead else self.root / "data"
        return parent / str(STAGES[stage].folder) / detector


def unsettled_files() -> list[str]:
    """The files in data/raw that a scheduled run has found to be still growing. `ingest` leaves them out."""
    return json.loads(os.environ.get(UNSETTLED, "[]"))


def read_limits() -> dict[str, int]:
    """The logs in data/raw that a scheduled run has found to be growing, and how many bytes of each it takes."""
    return json.loads(os.environ.get(READ_LIMITS, "{}"))


def is_experiment() -> bool:
    """Whether this is a stage of `dvc exp run`."""
    return "DVC_EXP_BASELINE_REV" in os.environ
