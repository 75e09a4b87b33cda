"""Follows the project's verdicts, so that a new normal takes effect from the next row."""

from contextlib import suppress
from dataclasses import replace

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.project.inputs.verdict_log import NEW_NORMAL, read_verdicts
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.serving.monitor_choice import LoadedMonitor
from plantwatch.serving.verdicts.in_service import with_latest_verdicts
from plantwatch.serving.verdicts.record import update_verdicts
from plantwatch.serving.watching.reporter import Reporter
from plantwatch.serving.watching.watcher import Watcher


class VerdictUpdates:
    def __init__(self, project: Project | None, registered: LoadedMonitor) -> None:
        self._project, self.registered = project, registered
        """The monitor as it was loaded, before any verdict was applied."""
        self._stamp: tuple[int, int, int] | None = None
        self._judged: set[str] = set()
        self._open: str | None = None

    def applied_to(self, registered: LoadedMonitor) -> LoadedMonitor:
        """The monitor to score with, in place of `registered`."""
        self.registered = registered
        return replace(registered, monitor=with_latest_verdicts(self._project, registered.monitor))

    def take(self, watcher: Watcher, reporter: Reporter) -> None:
        """If the verdicts have changed, apply them, and end the open alarm if a new normal has ended it."""
        if self._project is None or (stamp := _stamp(self._project)) == self._stamp:
            return
        self._stamp, chosen = stamp, self.applied_to(self.registered)
        with suppress(PlantwatchError, OSError):  # `applied_to` has told of it
            lines = read_verdicts(self._project.verdicts)
            self._judged = {line.alarm for line in lines}
            # Even if the verdict was undone since, the alarm log has the alarm as ended.
            if any(line.alarm == reporter.open_alarm_id and line.verdict == NEW_NORMAL for line in lines):
                reporter.alarm_ended_by_verdict()
        if chosen.monitor.fingerprint != watcher.chosen.monitor.fingerprint:
            watcher.switch(chosen)
            log.info(f"{chosen.title} now follows the latest verdicts.")
        self._open = reporter.open_alarm_id

    def complete(self, reporter: Reporter) -> None:
        """When an alarm ends, extend a verdict that was given while it lasted to all its rows."""
        ended, self._open = self._open, reporter.open_alarm_id
        if self._project and ended != self._open and ended in self._judged:
            try:
                update_verdicts(self._project)
            except (PlantwatchError, OSError) as error:
                warn(f"The verdict on alarm {ended} does not cover its last rows yet. {error}")


def _stamp(project: Project) -> tuple[int, int, int] | None:
    try:
        status = project.verdicts.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
