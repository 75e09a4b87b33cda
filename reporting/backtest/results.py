"""The results of a backtest, and the contents of backtest.json and of its scores file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from plantwatch.models.alarms.events import Alarm
from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.errors import counted
from plantwatch.models.core.records import Record
from plantwatch.models.evaluation.metrics import Labels
from plantwatch.models.evaluation.run_metrics import AlarmMetrics
from plantwatch.models.evaluation.summary import alarm_metrics
from plantwatch.models.timeseries.splits import SplitSettings
from plantwatch.sources.csv_output import format_time, format_times

BASELINE = "arima"


class Retraining(Record):
    """One replayed retraining."""

    time: str
    """The first time, or row number, that it did not know."""
    suspects: int
    """How many of the champion's alarms it added to the suspects."""
    summary: str = ""
    """The gate's decision, in sentences."""
    promoted: str | None = None
    """The detector that became champion, if any."""
    proof: str | None = None
    """The winner's level of proof: `likely` or `proven`."""
    serving: str = ""
    """The detector that scored the rows up to the next retraining."""
    evidence: str | None = None
    """What the gate tested on: `labelled` or `injected`. None if the retraining failed."""
    verdicts: dict[str, list[str]] = {}  # noqa: RUF012 (pydantic copies defaults)
    """The gate's reasons, by detector."""
    warnings: list[str] = []  # noqa: RUF012
    """The warnings of the retraining, and of scoring the rows up to the next one."""


@dataclass(frozen=True)
class Replay:
    """What a succession of monitors reported over the replayed rows."""

    scores: pd.DataFrame
    """The columns `score`, `alarm` and `detector`, by time."""
    truth: Labels
    alarms: list[Alarm]
    merge_rows: int
    """`alarm.merge` of the last monitor, by which false alarms are counted."""

    @property
    def alarm(self) -> Flags:
        return self.scores["alarm"].to_numpy()

    @cached_property
    def metrics(self) -> AlarmMetrics:
        return alarm_metrics(self.alarm, self.truth, self.merge_rows)

    def as_csv(self) -> str:
        table = self.scores.astype({"score": np.float32, "alarm": int})
        table.index = pd.Index(format_times(table.index), name="time")
        return table.to_csv(lineterminator="\n")

    def phrase(self) -> str:
        """The main metrics, as words that follow a subject."""
        metrics, weekly = self.metrics, self.metrics.false_alarms_per_week
        false = counted(metrics.false_alarms, "false alarm") + (
            "" if weekly is None else f" ({weekly:,.1f} a week)"
        )
        found = f"found {metrics.incidents_found} of {counted(metrics.incidents, 'incident')} (F1 {metrics.f1:.2f}), "
        return f"{found if metrics.incidents else ''}raised {false}, and alarmed on {metrics.fpr:.1%} of normal rows"


@dataclass(frozen=True)
class Backtest:
    """The results of a backtest."""

    plant: str
    chosen_fpr: float
    split: SplitSettings
    """The spans that every retraining used."""
    retrainings: list[Retraining]
    served: Replay
    """The results of the champion, or of the serving baseline while there was none."""
    baseline: Replay
    """The results of `arima`, replaced at every retraining."""
    feedback: dict[str, int] | None = None
    """With `--verdicts`, how often each verdict was given."""

    @property
    def promotions(self) -> int:
        return sum(retraining.promoted is not None for retraining in self.retrainings)

    def summary(self) -> list[str]:
        """One sentence about the monitors in service, one about `arima`, and one about any verdicts."""
        given = ", ".join(f"{count:,} {verdict}" for verdict, count in (self.feedback or {}).items())
        return [
            f"The monitors in service {self.served.phrase()}.",
            f"Replayed the same way, {BASELINE} {self.baseline.phrase()}.",
            *([f"Verdicts were taken from the labels: {given}."] if given else []),
        ]

    def as_json(self) -> dict[str, Any]:
        """The contents of backtest.json."""
        return self.served.metrics.as_json() | {
            "promotions": self.promotions,
            "from": self.retrainings[0].time,
            "to": format_time(self.served.scores.index[-1]),
            "split": self.split.model_dump(),
            BASELINE: self.baseline.metrics.as_json(),
            "retrainings": [retraining.model_dump() for retraining in self.retrainings],
            **({"feedback": self.feedback} if self.feedback else {}),
        }
