"""The definition of a row of the speed table. A module of this package adds rows by listing them in `ROWS`."""

import importlib
import pkgutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

CHECKOUT = Path(__file__).resolve().parent.parent
RESULTS = CHECKOUT / "build" / "benchmarks"


@dataclass(frozen=True)
class Side:
    """One of the two pieces of work that a row compares."""

    function: str
    """`module:function`. It runs in a process of its own, and returns a `benchmarks.timing.Timing`."""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """The function's keyword arguments, which must fit in JSON."""
    python: Callable[[], str] = lambda: sys.executable
    """Gives the interpreter, after installing its environment if need be."""


@dataclass(frozen=True)
class Row:
    """A speed comparison, with the ratio that it must reach (floor) and the ratio that we aim for (goal)."""

    name: str
    work: str
    against: str
    ours: Side
    theirs: Side
    floor: float
    goal: float
    kind: Literal["faster", "share", "within"] = "faster"
    """`faster` and `share` (a percentage) are their time over ours. `within` is ours over theirs: less is better."""
    floor_gb: float | None = None
    """The most memory that our side may take and still meet the floor."""
    goal_gb: float | None = None
    shows_memory: bool = False
    """Whether the manual gives our side's peak memory."""


def all_rows() -> dict[str, Row]:
    """Return the rows of all modules in this folder. Heavy imports belong in `benchmarks.sides`."""
    names = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [importlib.import_module(f"benchmarks.{name}") for name in names if name != "__main__"]
    return {row.name: row for module in modules for row in getattr(module, "ROWS", ())}
