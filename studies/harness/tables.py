"""Results as Markdown."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from plantwatch.reporting.markdown import markdown_table


def spread(values: pd.Series, form: str = ".2f") -> str:
    """The mean, and the range where that shows in the digits given."""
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
    """A row for each group of `keys`, in the order of the results, then `more`. Both map a heading to a column."""
    results = results.reindex(columns=[*keys.values(), *{column for column, _ in columns.values()}])
    rows: list[Sequence[str]] = [
        [*map(str, group), *(spread(found[column], form) for column, form in columns.values())]
        for group, found in results.groupby(list(keys.values()), sort=False)
    ]
    return markdown_table([*keys, *columns], [*rows, *more])
