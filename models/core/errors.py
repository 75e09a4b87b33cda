"""The error and the warning that users see, and phrases for their messages."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class PlantwatchError(ValueError):
    """A mistake in data or settings. The message names the place, the cause and the cure."""


class PlantwatchWarning(UserWarning):
    """Work goes on, but the result may not be what the user expects.

    It tells of what was left out of training, a missing or new sensor, a wild reading, a frozen feed, rows at
    another rate, a lasting level shift, and too little normal data for the rate.
    """


def warn(message: str) -> None:
    """Issue a `PlantwatchWarning`, attributed to the nearest caller outside plantwatch."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("plantwatch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PlantwatchWarning, stacklevel=level)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or all of them when none is near."""
    choices = list(choices)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."


def listed(names: Iterable[object], most: int = 5) -> str:
    """Names for a message: the first few, and a count of the rest."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, thing: str) -> str:
    """A count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
