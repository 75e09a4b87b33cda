"""Runs the project's Great Expectations suite, and explains each failure in plain words."""

import json
from collections import defaultdict
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd

from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, counted, listed, suggest
from plantwatch.project.paths import Project
from plantwatch.project.validation.suite import MAX, MIN, TABLES, ValidationData, lacking_files, longest_flat

GROUP_SENSORS, GROUP_CELLS = 50, 2**24
RELEARN = "If that is intended, run `plantwatch validate --relearn`, or edit expectations.json."
Group = tuple[str, tuple[str, ...], bool]


@dataclass(frozen=True)
class Validation:
    """The result of running the suite."""

    checked: int
    errors: list[str]
    """Broken data: these stop the run."""
    warnings: list[str]
    """Unusual readings, which may be real faults of the plant."""
    results: list[dict[str, Any]]

    @property
    def summary(self) -> str:
        checked, warned = counted(self.checked, "expectation"), counted(len(self.warnings), "warning")
        return f"The data is valid: {checked}, {warned}."

    def require_sound(self) -> None:
        """Fail if the data has errors."""
        if self.errors:
            lines = "\n".join(f"  {error}" for error in self.errors[:20])
            raise PlantwatchError(f"The data failed validation, so nothing was trained.\n{lines}")


def validate_data(project: Project, data: ValidationData) -> Validation:
    """Run expectations.json on the data."""
    import great_expectations as gx  # slow to import
    from great_expectations.data_context.types import base

    stores = base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False)
    quiet = base.ProgressBarsConfig(globally=False)
    in_memory = base.DataContextConfig(store_backend_defaults=stores, progress_bars=quiet)
    context = gx.get_context(in_memory, mode="ephemeral")
    try:
        suite = gx.ExpectationSuite(**json.loads(project.suite.read_text(encoding="utf-8-sig")))
    except Exception as error:  # Great Expectations has many kinds, with no common base
        raise PlantwatchError(
            f"expectations.json is not a valid suite: {error}\nFix it, or run `plantwatch validate --relearn`."
        ) from None
    until = (suite.meta or {}).get("learnt_until")
    groups = _grouped(suite.expectations, data)

    source = context.data_sources.add_pandas("plant").add_dataframe_asset("table")
    whole = source.add_batch_definition_whole_dataframe("whole")
    errors: list[str] = []
    warnings: list[str] = []
    results = []
    for (table, sensors, is_range), expectations in groups.items():
        # An incident's readings are known to be unusual.
        rows = data.outside_incidents() if is_range else data
        batch = whole.get_batch({"dataframe": rows.table(table, sensors, until)})
        for result in batch.validate(gx.ExpectationSuite(table, expectations)).results:
            config = result.expectation_config
            kwargs = {key: value for key, value in config.kwargs.items() if key != "batch_id"}
            observed = json.loads(json.dumps(result.to_json_dict()["result"]), parse_constant=lambda _: None)
            found = {"table": table, "type": config.type, "kwargs": kwargs, "success": result.success}
            results.append(found | observed)
            if not result.success:
                message = _explain(results[-1], rows, until)
                (errors if config.severity == "critical" else warnings).append(message)
    results.sort(key=lambda result: json.dumps([result["table"], result["kwargs"], result["type"]]))
    return Validation(len(results), sorted(set(errors)), sorted(set(warnings) - set(errors)), results)


def _grouped(expectations: list[Any], data: ValidationData) -> dict[Group, list[Any]]:
    """Group the expectations by their table, their sensors and whether they are ranges, to limit memory and time."""
    size = min(GROUP_SENSORS, max(1, GROUP_CELLS // len(data.outline)))
    chunks = [tuple(data.sensors[start : start + size]) for start in range(0, len(data.sensors), size)]
    chunk_of = {sensor: chunk for chunk in chunks for sensor in chunk}
    groups = defaultdict(list)
    for expectation in expectations:
        table = (expectation.meta or {}).get("table", "readings")
        column = getattr(expectation, "column", None)
        if table not in TABLES:
            raise PlantwatchError(f"expectations.json names no table '{table}'. {suggest(table, TABLES)}")
        is_alone = column is not None and not getattr(expectation, "row_condition", None)
        sensors = chunk_of.get(str(column), ()) if is_alone else tuple(data.sensors)
        is_usual = expectation.expectation_type in (MIN, MAX) and expectation.severity == "warning"
        groups[table, sensors, is_usual and table == "readings"].append(expectation.copy(update={"id": None}))
    return groups


def _explain(result: dict[str, Any], data: ValidationData, until: Any) -> str:
    """A sentence about one failed expectation. The rows that caused it are looked up only now."""
    table, kind, kwargs = result["table"], result["type"], result["kwargs"]
    observed = result.get("observed_value")
    name, low, high = kwargs.get("column"), kwargs.get("min_value"), kwargs.get("max_value")
    if table == "schema" and (gone := sorted(set(kwargs.get("column_set", ())) - set(observed or ()))):
        lacking = lacking_files(data.files, until)
        where = listed(sorted({lacking[sensor] for sensor in gone if sensor in lacking})) or "the data"
        return f"Sensors are missing from {where}: {listed(gone, 20)}. {RELEARN}"
    if table in ("readings", "unchanged") and name is not None and name not in data.sensors:
        return f"The sensor {name} is not in the data. {RELEARN}"
    if observed is not None and table == "summary" and low is not None and observed < low:
        return f"Too little data: {observed} {name.replace('_', ' ')}, where {low:g} are needed. Add more to data/raw."
    if observed is not None and table == "files" and high is not None and observed > high:
        slow = listed(file["name"] for file in data.files if (file["interval_seconds"] or 0) > high)
        every, most = (format_duration(timedelta(seconds=seconds)) for seconds in (observed, high))
        return f"The sampling has changed: {slow} has a row every {every}, and at most {most} is expected. {RELEARN}"
    if table in ("readings", "unchanged") and name is not None and observed is not None:
        column = pd.Series(data.columns([name])[name], data.outline.marks.index, copy=False)
        if table == "unchanged":
            start, rows = longest_flat(column.to_numpy())
            return f"{name} may be stuck: it reads {column.iloc[start]:g} for {rows:,} rows from {column.index[start]}."
        if "non_null" in kind and low is not None and observed < low:
            return (
                f"{name} is missing in {1 - observed:.0%} of the rows, first at {column.isna().idxmax()}, and at most "
                f"{1 - low:.0%} may be. Fix the exports, or name it in ingest.ignore_columns. {RELEARN}"
            )
        if kind == MIN and low is not None and observed < low:
            return f"{name} falls to {observed:g} at {column.idxmin()}, below its usual range, which starts at {low:g}."
        if kind == MAX and high is not None and observed > high:
            return f"{name} rises to {observed:g} at {column.idxmax()}, above its usual range, which ends at {high:g}."
    shown = {key: result[key] for key in ("observed_value", "unexpected_count") if key in result}
    return f"{kind} with {kwargs} failed on the table '{table}': {shown or 'it could not be computed'}."
