"""Watches each plant's configured sources in threads, and starts a watch again when it fails.

A watch that fails is shown, notified, and tried again within a minute. The other plants go on. Changes to
connections.yaml apply at once.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.project.connections import Connections, read_connections
from plantwatch.project.log import log
from plantwatch.project.settings import plant_name
from plantwatch.serving.notify.destinations import destinations_of
from plantwatch.serving.notify.notifier import Notifier
from plantwatch.store.events import NOTICE, add_event, stable_id
from plantwatch.web.fleet import SETTINGS, Fleet, Plant, describe
from plantwatch.web.sharing import Turns

SETTINGS_SECONDS = 2
REGISTRY_SECONDS = 60
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 2, 60
START_SECONDS, STOP_SECONDS = 3, 20
PLANTS_A_SECOND = 10
"""A look for rows and for a new champion costs processor time, so each plant of a large fleet looks less often."""


@contextmanager
def watching(fleet: Fleet, public_url: str | None = None, own_url: str | None = None) -> Iterator[None]:
    """Watch all plants in the background. At the end, wait for each watch to save its state.

    Notifications link to `public_url`, or else to `console` in connections.yaml, or else to `own_url`.
    """
    stop, interval = threading.Event(), max(1.0, len(fleet.plants) / PLANTS_A_SECOND)
    threads: list[threading.Thread] = []
    turns = Turns()

    def start_all() -> None:
        # Slow imports. Threads that import a package at the same time can each see half of it.
        with suppress(ImportError):  # each watch then fails too, and says why
            for module in ("plantwatch.serving.watching.loop", "plantwatch.web.review"):
                import_module(module)
        for plant in fleet:
            supervisor = _Supervisor(fleet, plant, public_url, own_url, interval, turns)
            threads.append(_thread(plant, supervisor.run, stop))
            supervisor.has_tried.wait(START_SECONDS)
            with turns.take():  # so that warm-ups do not pile up, and keep the watched plants waiting
                if stop.is_set():
                    return

    def name_the_plant(record: logging.LogRecord) -> bool:
        if record.threadName and record.threadName.startswith("plant "):
            record.msg, record.args = f"{record.threadName.removeprefix('plant ')}: {record.getMessage()}", ()
        return True

    log.addFilter(name_the_plant)
    threading.Thread(target=start_all, daemon=True).start()
    try:
        yield
    finally:
        stop.set()
        deadline = time.monotonic() + STOP_SECONDS
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
        log.removeFilter(name_the_plant)


@dataclass
class _Supervisor:
    """Keeps one plant's watches in step with its params.yaml and connections.yaml."""

    fleet: Fleet
    plant: Plant
    public_url: str | None
    own_url: str | None
    interval: float
    turns: Turns
    has_tried: threading.Event = field(default_factory=threading.Event)
    """Is set once a watch has started or failed, or if there is none to start."""
    _running: tuple[str, Connections] | None = None
    """The plant's name and connections, as the watches were started with them."""
    _watches: list[threading.Thread] = field(default_factory=list)
    _stop_watches: threading.Event = field(default_factory=threading.Event)

    def run(self, stop: threading.Event) -> None:
        seen, next_look = None, 0.0
        while not stop.is_set():
            if (changed := self._file_times()) != seen or SETTINGS in self.plant.problems:
                seen = changed
                self._follow_settings()
            if not self._watches:
                self.has_tried.set()
            if time.monotonic() > next_look:
                next_look = time.monotonic() + REGISTRY_SECONDS
                self._look_for_challenger()
            stop.wait(SETTINGS_SECONDS)
        self._end_watches()

    def _file_times(self) -> list[int | None]:
        def changed(file: Path) -> int | None:
            try:
                return file.stat().st_mtime_ns
            except OSError:
                return None

        return [changed(self.plant.project.params), changed(self.plant.project.connections)]

    def _follow_settings(self) -> None:
        """A mistake in the files does not stop a watch that already runs."""
        plant = self.plant
        try:
            name, connections = plant_name(plant.project), read_connections(plant.project)
            self.fleet.check_name(plant, name)
            sources = _sources_to_watch(connections)
        except Exception as error:
            _report(plant.warnings if self._running else plant.problems, SETTINGS, describe(error))
            return
        plant.warnings.pop(SETTINGS, None)
        if self._running == (name, connections):
            return
        self._end_watches()
        self._running, plant.name, plant.problems = (name, connections), name, {}
        plant.hint = (
            "The console is starting to watch it."
            if sources
            else "Name a source in connections.yaml, and the console will watch it."
        )
        self._stop_watches = threading.Event()
        url = self.public_url or connections.console or self.own_url
        self._watches = [_thread(plant, self._watch, source, url, self._stop_watches) for source in sources]

    def _end_watches(self) -> None:
        self._stop_watches.set()
        for thread in self._watches:
            thread.join()

    def _watch(self, source: str, console_url: str | None, stop: threading.Event) -> None:
        problems, wait = self.plant.problems, FIRST_RETRY_SECONDS
        while not stop.is_set():
            began = time.monotonic()
            try:
                self._run_watch(source, console_url, stop)
            except Exception as error:
                self.has_tried.set()
                is_news = source not in problems
                _report(problems, source, f"The source '{source}' is not watched. {describe(error)}")
                if is_news:
                    self._notify(problems[source], console_url, stop)
            if time.monotonic() - began > LAST_RETRY_SECONDS:
                wait = FIRST_RETRY_SECONDS
            stop.wait(wait)
            wait = min(2 * wait, LAST_RETRY_SECONDS)

    def _run_watch(self, source: str, console_url: str | None, stop: threading.Event) -> None:
        from plantwatch.serving.watching.loop import AlreadyWatched, Watch

        def started() -> None:
            self.plant.problems.pop(source, None)
            self.has_tried.set()

        watch = Watch(
            self.plant.project,
            source,
            on_start=started,
            turn=self.turns.take,
            console_url=console_url,
            interval=self.interval,
        )
        try:
            watch.run(stop)
        except AlreadyWatched:  # the console shows what that process logs, and takes over when it ends
            started()

    def _notify(self, message: str, console_url: str | None, stop: threading.Event) -> None:
        """A watch sends its own events, but cannot tell that it has failed."""
        alarm_log = self.plant.store
        with suppress(Exception):  # the same fault may stop this too, and the pages still show it
            destinations = destinations_of(self.plant.project, ())
            with Notifier(alarm_log, destinations, console_url, stop):
                add_event(alarm_log, NOTICE, stable_id(message, time.time()), message=message)

    def _look_for_challenger(self) -> None:
        try:
            from plantwatch.web.review import note_challenger

            note_challenger(self.plant)
        except Exception:  # the watch and the promotions page both tell of a registry that cannot be read
            self.plant.challenger = None


def _sources_to_watch(connections: Connections) -> list[str]:
    for name in connections.watch or ():
        if name not in connections.sources:
            raise PlantwatchError(
                f"connections.yaml: `watch` names '{name}', which is no source. {suggest(name, connections.sources)}"
            )
    return list(dict.fromkeys(connections.sources if connections.watch is None else connections.watch))


def _report(shown: dict[str, str], subject: str, message: str) -> None:
    """Show a message on the plant's pages, and log it if it is new."""
    if shown.get(subject) != message:
        log.error(message)
    shown[subject] = message


def _thread(plant: Plant, work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, name=f"plant {plant.name}", daemon=True)
    thread.start()
    return thread
