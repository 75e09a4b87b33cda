"""The definition of a study, and its CSV file of results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import write_text

Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """A benchmark: its jobs, the function that runs one, and the table of their results."""

    data: tuple[str, ...]
    """The public sets that it reads."""
    cases: Sequence[Row]
    """The arguments of `work`, besides the seed. Each case with each seed is one job."""
    work: Callable[..., list[Row]]
    """Takes the sets' folders, then `seed` and a case by name. Returns rows of results."""
    table: Callable[[pd.DataFrame], str]
    """Takes all rows of results, with their cases and seeds as columns. Returns Markdown."""
    seeds: int = 1
    plants: tuple[str, ...] = ()
    """For a study of a panel: the plants to run, unless the user names a folder. By default all."""

    def jobs(self, seeds: int | None = None) -> dict[str, Row]:
        """Return the arguments of each job, by the job's name."""
        jobs = [{**case, "seed": seed} for seed in range(seeds or self.seeds) for case in self.cases]
        return {" ".join(map(str, job.values())): job for job in jobs}

    def shown(self, results: pd.DataFrame) -> str:
        """Return the Markdown table, with the results in the order of the jobs."""
        order = {job: place for place, job in enumerate(self.jobs(int(results["seed"].max()) + 1))}
        return self.table(results.sort_values("job", key=lambda jobs: jobs.map(order), kind="stable"))


def read_results(file: Path) -> pd.DataFrame:
    if not file.exists():
        return pd.DataFrame({"job": []})
    try:
        results = pd.read_csv(
            file, dtype={"job": str, "plant": str, "data_hash": str}, keep_default_na=False, na_values=[""]
        )
        results["job"]
    except (ValueError, KeyError):
        raise PlantwatchError(
            f"{file} holds no results of a benchmark. Move it, or name another folder with -o."
        ) from None
    return results


def finished_jobs(results: pd.DataFrame) -> set[str]:
    """Return the jobs that have results and no error. The others run again."""
    failed = results.loc[results["error"].notna(), "job"] if "error" in results else ()
    return set(results["job"]) - set(failed)


def add_results(file: Path, name: str, job: Row, rows: list[Row]) -> None:
    """Write the rows of job `name` to `file`, replacing any earlier rows of that job."""
    known, new = read_results(file), pd.DataFrame([{"job": name, **job, **row} for row in rows])
    results = pd.concat([known[known["job"] != name], new]) if len(known) else new
    write_text(file, results.to_csv(index=False, float_format="%.5g", lineterminator="\n"))
