"""The error that a user can mend, and the warning that they should read."""

from collections.abc import Iterable
from difflib import get_close_matches


class PlantwatchError(ValueError):
    """A mistake in data or settings. The message names the place, the cause and the cure."""


class PlantwatchWarning(UserWarning):
    """Work goes on, but the result may not be what the user expects."""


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
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
