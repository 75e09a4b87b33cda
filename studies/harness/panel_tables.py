"""A panel's results as Markdown: a summary over the plants, then a row for each plant.

The results have a row for each plant, seed and detector, with the columns `serves`, `promoted`, `proof`,
`incidents`, `f1`, `found`, `false_alarms_per_week` and `fpr`. A row with an `error` is a candidate that failed,
or a whole plant if it names no detector. In a backtest, `in_turn` lists the detectors that served.
"""

from collections.abc import Sequence

import pandas as pd

from plantwatch.reporting.markdown import escaped, markdown_table
from plantwatch.studies.harness.panel import DEVELOPMENT, HELD_ASIDE

RATE_LIMIT = 0.03
SERVING = "**what serves**"
_COLUMNS = ("detector", "serves", "promoted", "proof", "in_turn", "incidents", "error")
_METRICS = {
    "F1": ("f1", ".2f"),
    "Found": ("found", ".0%"),
    "False alarms a week": ("false_alarms_per_week", ",.1f"),
    "Rate": ("fpr", ".1%"),
}


def panel_table(results: pd.DataFrame, baselines: Sequence[str]) -> str:
    """Return all tables. `baselines` are the detectors shown beside what serves on each plant."""
    metrics = [column for column, _ in _METRICS.values()]
    results = results.reindex(columns=["plant", "group", "seed", *_COLUMNS, *metrics]).reset_index(drop=True)
    ran = results[results["detector"].notna()]
    groups = {
        "All plants": ran,
        "Development": ran[ran["group"] == DEVELOPMENT],
        "Held aside": ran[ran["group"] == HELD_ASIDE],
    }
    sections = [_failures(results), *(_summary(title, rows) for title, rows in groups.items() if len(rows))]
    return "\n".join(filter(None, [*sections, _by_plant(results, baselines)]))


def _failures(results: pd.DataFrame) -> str:
    lines = []
    for row in results[results["error"].notna()].to_dict("records"):
        plant = escaped(row["plant"])
        what = (
            f"**{plant} failed, and is in no summary.**"
            if pd.isna(row["detector"])
            else f"**`{row['detector']}` failed on {plant}, and counts there as finding nothing.**"
        )
        lines.append(f"- {what} {escaped(row['error'])}\n")
    return "".join(lines)


def _summary(title: str, rows: pd.DataFrame) -> str:
    serving = rows[rows["serves"] == 1]
    head = [
        title,
        f"Promoted, of {(serving['incidents'] > 0).sum()}",
        "F1",
        "Found",
        "False alarms a week (median)",
        f"Rate within {RATE_LIMIT:.0%}, of {len(serving)}",
        "Worst rate",
    ]
    named = rows[rows["detector"] != SERVING].groupby("detector", sort=False)
    monitors = {SERVING: serving} | {f"`{name}`": own for name, own in named}
    return markdown_table(head, [[name, *_summary_cells(own)] for name, own in monitors.items()])


def _summary_cells(rows: pd.DataFrame) -> list[str]:
    """Promotions, F1 and incidents found are over the plants whose test span has an incident."""
    labelled = rows[rows["incidents"] > 0]
    return [
        str((labelled["promoted"] > 0).sum()),
        _formatted(labelled["f1"].fillna(0).mean(), ".2f"),
        _formatted(labelled["found"].fillna(0).mean(), ".0%"),
        _formatted(rows["false_alarms_per_week"].median(), ",.1f"),
        str((rows["fpr"] <= RATE_LIMIT).sum()),
        _formatted(rows["fpr"].max(), ".1%"),
    ]


def _by_plant(results: pd.DataFrame, baselines: Sequence[str]) -> str:
    head = [
        "Plant",
        "Serves",
        "Proof",
        *_METRICS,
        *(f"`{name}`: F1, found, a week, rate" for name in baselines),
    ]
    lines, seeds = [], results["seed"].nunique()
    for _, rows in results.groupby(["plant", "seed"]):
        first, serving = rows.iloc[0], rows[rows["serves"] == 1]
        name = escaped(first["plant"]) + (f", seed {first['seed']}" if seeds > 1 else "")
        name += " (held aside)" if first["group"] == HELD_ASIDE else ""
        if serving.empty:
            lines.append([name, "**failed**", *[""] * (len(head) - 2)])
            continue
        detector, proof, in_turn = serving.iloc[0][["detector", "proof", "in_turn"]].fillna("")
        serves = ", then ".join(f"`{each}`" for each in in_turn.split() or [detector])
        beside = [", ".join(_metric_cells(rows[rows["detector"] == other])) for other in baselines]
        lines.append([name, serves, proof, *_metric_cells(serving), *beside])
    return markdown_table(head, lines)


def _metric_cells(rows: pd.DataFrame) -> list[str]:
    return [_formatted(rows[column].mean(), form) for column, form in _METRICS.values()]


def _formatted(value: float, form: str) -> str:
    return "–" if pd.isna(value) else format(value, form)
