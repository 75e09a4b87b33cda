"""Results as Markdown."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from plantwatch.reporting.markdown import markdown_table

ALARM_COLUMNS = {"F1": ("f1", ".2f"), "Realised rate": ("fpr", ".1%"), "AUC": ("auc", ".2f")}
RANKING_COLUMNS = {"AUC": ("auc", ".3f"), "Best F1, using labels": ("best_f1", ".3f")}


def spread(values: pd.Series, form: str = ".2f") -> str:
    """Format the mean, with the range in brackets if its ends differ in the digits shown."""
    values = values.dropna()
    if values.empty:
        return ""
    mean, low, high = (format(value, form) for value in (values.mean(), values.min(), values.max()))
    return mean if low == high else f"{mean} ({low.rstrip('%')} to {high})"


def by_group(
    results: pd.DataFrame,
    keys: Mapping[str, str],
    columns: Mapping[str, tuple[str, str]],
    more: Iterable[Sequence[str]] = (),
) -> str:
    """Return a Markdown table with a row for each group of `keys`, then the rows in `more`.

    `keys` maps a heading to a column. `columns` maps a heading to a column and its format.
    """
    results = results.reindex(columns=[*keys.values(), *{column for column, _ in columns.values()}])
    rows: list[Sequence[str]] = [
        [*map(str, group), *(spread(found[column], form) for column, form in columns.values())]
        for group, found in results.groupby(list(keys.values()), sort=False)
    ]
    return markdown_table([*keys, *columns], [*rows, *more])
