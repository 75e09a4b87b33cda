"""Decide the order of day, month and year in dates such as 01/02/25.

The order is taken from the first of these that settles it:

- `date_order`.
- The calendar: `13/03` has only one meaning.
- The interval: under only one order do the rows keep their usual interval across midnight.
- The order at training.
- The other files read with it. Files of one day each follow each other under one order only.
- With a warning: points mean day first; otherwise the order that keeps three or more dates far closer together.
"""

import re

import numpy as np

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.sources.exports.diagnostics import AmbiguousError, ReadContext
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.times.timestamps import DAY, NO_TIME, Timestamps
from plantwatch.sources.settings import AUTO, setting

WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def possible_orders(timestamps: Timestamps) -> list[str]:
    """Return the date orders under which the most cells are valid dates."""
    faults = {order: int((times == NO_TIME).sum()) for order, times in timestamps.by_order.items()}
    return [order for order, count in faults.items() if count == min(faults.values())]


def ambiguous_date_error(column: Column, rows: Flags, context: ReadContext) -> AmbiguousError:
    cell, there = column.first(rows, context)
    return there.ambiguous(
        f"the date {cell} is ambiguous: it may have the day or the month first, and nothing in the file decides. "
        f"Set {setting('date_order')} to dmy or mdy, or write dates as 2025-03-01."
    )


def resolve_date_order(timestamps: Timestamps, column: Column, context: ReadContext) -> Ints:
    """Return the times under the date order given by the settings, the calendar or the regular interval."""
    if "" in timestamps.by_order:
        return timestamps.under("")
    given = context.settings.date_order
    stated = (given, context.decisions.get("date_order"))  # some headers give the pattern of their dates
    order = next((order for order in stated if order in timestamps.by_order), None)
    order = order or _choose(timestamps, column, context)
    times = timestamps.under(order)
    for other in {"dmy", "mdy"} & timestamps.by_order.keys():
        contrary = (times == NO_TIME) & (timestamps.under(other) != NO_TIME)
        if contrary.any():
            cure = (
                "The file mixes both; export it again"
                if given == AUTO
                else f"Correct {setting('date_order')}"
            )
            raise column.error(
                contrary,
                f"is a date with the {WORDS[other]}, but the others are read {WORDS[order]}. {cure}.",
                context,
            )
    return times


def _choose(timestamps: Timestamps, column: Column, context: ReadContext) -> str:
    known = context.remembered.get("date_order")
    orders = possible_orders(timestamps)
    distinct = {order: np.setdiff1d(timestamps.under(order), NO_TIME) for order in orders}
    intervals = np.diff(distinct[orders[0]])
    within_days = intervals[np.diff(distinct[orders[0]] // DAY) == 0]
    # Prefer the order with the fewest gaps. Daily rows alone cannot decide: they could be monthly.
    if len(within_days) or known not in orders:
        longest_interval = 2 * within_days.max() if len(within_days) else 1.5 * DAY
        breaks = {order: int((np.diff(times) > longest_interval).sum()) for order, times in distinct.items()}
        orders = [order for order in orders if breaks[order] == min(breaks.values())]
    if known in orders:
        orders = [known]
    elif len(orders) > 1 and "ymd" in orders:
        orders.remove("ymd")  # two-digit years seldom come first
    if len(orders) > 1:
        differ = timestamps.under(orders[0]) != timestamps.under(orders[1])
        if not differ.any():
            return orders[0]
        spans = {order: int(np.ptp(distinct[order])) for order in orders}
        order, other = sorted(orders, key=lambda order: spans[order])
        cell, there = column.first(differ, context)
        reason = "which keeps them closer together"
        if re.match(r"'\d+\.\d+\.", cell):
            order, reason = "dmy", "as is usual with points"
        elif spans[other] <= 5 * spans[order] or len(np.unique(distinct[order] // DAY)) < 3:
            raise ambiguous_date_error(column, differ, context)
        there.guess(
            "date_order",
            f"dates such as {cell} fit either order; they are read {WORDS[order]}, {reason}. "
            f"If that is wrong, set {setting('date_order')}.",
        )
        return order
    if "mdy" not in timestamps.by_order and orders[0] == "dmy":
        return "dmy"  # 03-Mar-25 says nothing about how the plant would write 03/01/25
    context.decisions["date_order"] = orders[0]
    context.at(column=column.name).note(f"dates are read {WORDS[orders[0]]}; see {setting('date_order')}.")
    return orders[0]
