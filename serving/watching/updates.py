"""Follows the monitor that should score: the registry's choice, with people's latest verdicts."""

import threading
from dataclasses import replace

from plantwatch.project.paths import Project
from plantwatch.serving.monitor_choice import LoadedMonitor, choose_monitor
from plantwatch.serving.verdicts.in_service import verdict_stamp, with_latest_verdicts


class Updates:
    """The registry is asked in a thread of its own, so that a slow one never holds up the scoring."""

    def __init__(self, project: Project | None, wanted: str | None, registered: LoadedMonitor) -> None:
        self._project, self._wanted = project, wanted
        self._latest = self._registered = registered
        self.problem: str | None = registered.registry_problem
        """Why the registry cannot be read."""
        self._stamp: object = None
        self._stop = threading.Event()

    def start(self, interval: float) -> None:
        name = threading.current_thread().name
        threading.Thread(target=self._follow, args=(interval,), name=name, daemon=True).start()

    def close(self) -> None:
        self._stop.set()

    def current(self) -> LoadedMonitor:
        self._stamp = self._project and verdict_stamp(self._project)
        return replace(
            self._registered, monitor=with_latest_verdicts(self._project, self._registered.monitor)
        )

    def news(self, verdicts_only: bool) -> LoadedMonitor | None:
        """The monitor to score with, if the registry's choice or a verdict may have changed since the last one."""
        if not verdicts_only and (latest := self._latest).monitor is not self._registered.monitor:
            self._registered = latest
            return self.current()
        return self.current() if self._project and verdict_stamp(self._project) != self._stamp else None

    def _follow(self, interval: float) -> None:
        while not self._stop.wait(interval):
            try:
                self._latest = choose_monitor(self._project, self._wanted, current=self._latest)
                self.problem = None
            except Exception as error:  # whatever is wrong with the registry, the plant must stay watched
                self.problem = str(error) or repr(error)
