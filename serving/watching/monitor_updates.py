"""Looks for a new champion in a thread of its own, so that a slow registry never holds up the scoring."""

import threading
from types import TracebackType
from typing import Self

from plantwatch.project.paths import Project
from plantwatch.serving.monitor_choice import LoadedMonitor, choose_monitor


class MonitorUpdates:
    """While it is entered, `latest` is the monitor that should score, and `problem` says why that may be old."""

    def __init__(
        self, project: Project | None, wanted: str | None, current: LoadedMonitor, interval: float
    ) -> None:
        self._project, self._wanted, self._interval = project, wanted, interval
        self._stop = threading.Event()
        self.latest = current
        self.problem: str | None = current.registry_problem

    def __enter__(self) -> Self:
        name = threading.current_thread().name
        threading.Thread(target=self._follow, name=name, daemon=True).start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._stop.set()

    def _follow(self) -> None:
        while not self._stop.wait(self._interval):
            try:
                self.latest = choose_monitor(self._project, self._wanted, current=self.latest)
                self.problem = None
            except Exception as error:  # whatever is wrong with the registry, the plant must stay watched
                self.problem = str(error) or repr(error)
