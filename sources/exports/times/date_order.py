"""Whether 01/02 is in January or February."""

import re

import numpy as np

from plantwatch.models.core.arrays import Flags, Ints
from plantwatch.sources.exports.diagnostics import Ambiguous, Findings
from plantwatch.sources.exports.sheet import Column
from plantwatch.sources.exports.times.timestamps import DAY, NO_TIME, Timestamps
from plantwatch.sources.settings import AUTO, setting

WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def possible_orders(moments: Timestamps) -> list[str]:
    """The orders under which most cells are dates."""
    faults = {order: int((times == NO_TIME).sum()) for order, times in moments.by_order.items()}
    return [order for order, count in faults.items() if count == min(faults.values())]


def either_order(column: Column, rows: Flags, found: Findings) -> Ambiguous:
    cell, line = column.first(rows)
    return Ambiguous(
        found.say(
            f"the date {cell} is ambiguous: it may have the day or the month first, and nothing in the file decides. "
            f"Set {setting('date_order')} to dmy or mdy, or write dates as 2025-03-01.",
            line,
            column.name,
        )
    )


def in_order(moments: Timestamps, column: Column, found: Findings) -> Ints:
    """The moments of a file of readings, under the order that the settings, the calendar or the rhythm give."""
    if "" in moments.by_order:
        return moments.under("")
    given = found.settings.date_order
    order = given if given in moments.by_order else _choose(moments, column, found)
    times = moments.under(order)
    for other in {"dmy", "mdy"} & moments.by_order.keys():
        contrary = (times == NO_TIME) & (moments.under(other) != NO_TIME)
        if contrary.any():
            cell, line = column.first(contrary)
            cure = (
                f"Correct {setting('date_order')}"
                if given != AUTO
                else "The file mixes both; export it again"
            )
            raise found.refusal(
                f"{cell} is a date with the {WORDS[other]}, but the others are read {WORDS[order]}. {cure}.",
                line,
                column.name,
            )
    return times


def _choose(moments: Timestamps, column: Column, found: Findings) -> str:
    known = found.remembered.get("date_order")
    orders = possible_orders(moments)
    distinct = {order: np.unique(moments.under(order)[moments.under(order) != NO_TIME]) for order in orders}
    intervals = np.diff(distinct[orders[0]])
    within_days = intervals[np.diff(distinct[orders[0]] // DAY) == 0]
    # Crossing midnight in the usual stride is plain evidence. Twelve daily rows could also be monthly ones.
    if len(within_days) or known not in orders:
        stride = 2 * within_days.max() if len(within_days) else 1.5 * DAY
        breaks = {order: int((np.diff(times) > stride).sum()) for order, times in distinct.items()}
        orders = [order for order in orders if breaks[order] == min(breaks.values())]
    if known in orders:
        orders = [known]
    elif len(orders) > 1 and "ymd" in orders:
        orders.remove("ymd")  # two-digit years seldom come first
    if len(orders) > 1:
        differ = moments.under(orders[0]) != moments.under(orders[1])
        if not differ.any():
            return orders[0]
        spans = {order: int(np.ptp(distinct[order])) for order in orders}
        order, other = sorted(orders, key=lambda order: spans[order])
        cell, line = column.first(differ)
        reason = "which keeps them closer together"
        if re.match(r"'\d+\.\d+\.", cell):
            order, reason = "dmy", "as is usual with points"
        elif spans[other] <= 5 * spans[order] or len(np.unique(distinct[order] // DAY)) < 3:
            raise either_order(column, differ, found)
        found.guess(
            "date_order",
            f"dates such as {cell} fit either order; they are read {WORDS[order]}, {reason}. "
            f"If that is wrong, set {setting('date_order')}.",
            line,
            column.name,
        )
        return order
    if "mdy" not in moments.by_order and orders[0] == "dmy":
        return "dmy"  # 03-Mar-25 says nothing about how the plant would write 03/01/25
    found.decisions["date_order"] = orders[0]
    found.note(f"dates are read {WORDS[orders[0]]}; see {setting('date_order')}.", column=column.name)
    return orders[0]
