"""Times one side, in the process that does its work. Needs only the standard library, as Orion's side uses it."""

import importlib
import json
import os
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path


@dataclass
class Timing:
    wall: float
    """Seconds for one unit of work."""
    cpu: float
    """Processor seconds for one unit of work, including the child processes that have ended."""
    note: str = ""
    """Printed under the table."""
    device: str = "cpu"
    peak_gb: float = 0
    """Peak memory. By default, the peak resident memory of the side's largest process."""


def timed(work: Callable[[], object], repeats: int = 3, warm_up: int = 1, units: float = 1) -> Timing:
    """The best of `repeats` calls, divided by the `units` of work in a call."""
    for _ in range(warm_up):
        work()
    walls, cpus = [], []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), _processor_time()
        work()
        walls.append(time.perf_counter() - wall)
        cpus.append(_processor_time() - cpu)
    return Timing(min(walls) / units, min(cpus) / units)


def threads() -> int:
    """How many threads this side was given."""
    return int(os.environ["OMP_NUM_THREADS"])


def _processor_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _peak_gb() -> float:
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def _run(function: str, arguments: str, result: str) -> None:
    module, _, name = function.partition(":")
    timing = getattr(importlib.import_module(module), name)(**json.loads(arguments))
    timing.peak_gb = timing.peak_gb or _peak_gb()
    Path(result).write_text(json.dumps(asdict(timing)))


if __name__ == "__main__":
    _run(*sys.argv[1:])
