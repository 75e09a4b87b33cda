"""Watches each plant's configured sources in threads, and starts a watch again when it fails.

A watch that fails is shown, notified, and tried again within a minute. Changes to connections.yaml apply at once, and
only to what they change: no source waits for another, or for a destination.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError, suggest
from plantwatch.models.core.retries import keep_running
from plantwatch.models.core.secrets import hide
from plantwatch.project.connections import Connections, read_connections
from plantwatch.project.log import log
from plantwatch.project.migrations import migrate
from plantwatch.project.settings import plant_name
from plantwatch.serving.notify.destinations import usable_destinations
from plantwatch.serving.notify.notifier import STOPPING_SECONDS, Notifier
from plantwatch.store.alarms import open_alarms
from plantwatch.store.database import Store, read_fact, save_fact
from plantwatch.store.events import NOTICE, add_event, stable_id
from plantwatch.store.watchers import UNSTARTED, forget_watcher, heartbeats, is_alive, lock_of
from plantwatch.web.fleet import SETTINGS, Fleet, Plant, describe
from plantwatch.web.sharing import Turns

SERVED = "served sources"
"""The record of the names that `serve` has watched. It outlasts a restart, since one may be removed meanwhile."""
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
            for module in ("plantwatch.serving.watching.watch", "plantwatch.web.review"):
                import_module(module)
        for plant in fleet:
            notifier = Notifier(plant.store, [], stop=stop)
            supervisor = _Supervisor(fleet, plant, notifier, public_url, own_url, interval, turns)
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
        deadline = time.monotonic() + STOP_SECONDS + STOPPING_SECONDS
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
        log.removeFilter(name_the_plant)


@dataclass
class _Source:
    """One source's watch. A change of its settings makes a new one."""

    name: str
    settings: object
    stop: threading.Event = field(default_factory=threading.Event)
    has_started: bool = False
    thread: threading.Thread = field(init=False)


@dataclass
class _Supervisor:
    """Keeps one plant's watches and destinations in step with its params.yaml and connections.yaml."""

    fleet: Fleet
    plant: Plant
    notifier: Notifier
    public_url: str | None
    own_url: str | None
    interval: float
    turns: Turns
    has_tried: threading.Event = field(default_factory=threading.Event)
    """Is set once a watch has started or failed, or if there is none to start."""
    _sources: dict[str, _Source] = field(default_factory=dict)
    """The last thread of each source, also if it was told to stop."""
    _wanted: list[str] | None = None
    """The names of the sources to watch, once the files could be read."""

    def run(self, stop: threading.Event) -> None:
        seen, next_look = None, 0.0
        lock = FileLock(lock_of(self.plant.store, UNSTARTED))
        with self.notifier, ExitStack() as stack:
            while not stop.is_set():
                is_mistaken = SETTINGS in self.plant.problems or SETTINGS in self.plant.warnings
                if (changed := self._file_times()) != seen or is_mistaken:  # a secret's file may come later
                    seen = changed
                    self._follow_settings()
                if not self._wanted:
                    self.has_tried.set()
                # The pages tell of a store that fails. A second console of this plant does without the lock.
                with suppress(PlantwatchError, OSError), self.plant.store.reading() as store:
                    self._forget_old_sources(store)
                    unstarted = {name for name in self._wanted or () if not self._sources[name].has_started}
                    _keep(store, UNSTARTED, unstarted)
                    if unstarted and not lock.is_locked:
                        stack.enter_context(lock.acquire(blocking=False))
                if time.monotonic() > next_look:
                    next_look = time.monotonic() + REGISTRY_SECONDS
                    self._look_for_challenger()
                stop.wait(SETTINGS_SECONDS)
            deadline = time.monotonic() + STOP_SECONDS
            for source in self._sources.values():
                source.stop.set()
            for source in self._sources.values():
                source.thread.join(max(0, deadline - time.monotonic()))

    def _file_times(self) -> list[int | None]:
        files = (self.plant.project.params, self.plant.project.connections)
        with suppress(OSError):  # reading them then says what is wrong
            return [file.stat().st_mtime_ns if file.exists() else None for file in files]
        return []

    def _follow_settings(self) -> None:
        """A mistake in the files stops nothing that already runs."""
        plant = self.plant
        try:
            migrate(plant.project)
            name, connections = plant_name(plant.project), read_connections(plant.project)
            self.fleet.check_name(plant, name)
            wanted = _sources_to_watch(connections)
            destinations, mistakes = usable_destinations(plant.project)
        except Exception as error:
            _report(plant.problems if self._wanted is None else plant.warnings, SETTINGS, describe(error))
            return
        plant.name, self._wanted = name, wanted
        plant.problems.pop(SETTINGS, None)
        plant.hint = "The console is starting to watch it."
        if not wanted:
            plant.hint = "Name a source in connections.yaml, and the console will watch it."
        before = {each.key: each for each in self.notifier.destinations}
        after = {each.key: each for each in destinations}
        if mistakes and after.keys() <= before.keys():  # one that is gone may be the entry that is now wrong
            destinations = list((before | after).values())
        own_url = None if any(each.console for each in destinations) else self.own_url
        self.notifier.change(plant.store, destinations, self.public_url or own_url)
        warning = hide(f"Not all notifications can be sent. {' '.join(mistakes)}")
        if not mistakes:
            plant.warnings.pop(SETTINGS, None)
        elif _report(plant.warnings, SETTINGS, warning):
            self._notify(warning)
        self._follow_sources({source: (name, connections.sources[source]) for source in wanted})

    def _follow_sources(self, wanted: dict[str, object]) -> None:
        for name, source in self._sources.items():
            if wanted.get(name) != source.settings:
                source.stop.set()
                self.plant.problems.pop(name, None)
        for name, settings in wanted.items():
            if (last := self._sources.get(name)) is None or last.stop.is_set():
                source = self._sources[name] = _Source(name, settings)
                source.thread = _thread(self.plant, self._keep_watched, source, last)

    def _keep_watched(self, source: _Source, last: _Source | None) -> None:
        if last:
            last.thread.join(STOP_SECONDS)  # it saves the cursor from which this one goes on
        keep_running(partial(self._watch, source), source.stop, FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS)

    def _watch(self, source: _Source) -> None:
        plant, name = self.plant, source.name

        def on_start() -> None:
            source.has_started = True
            plant.problems.pop(name, None)
            self.has_tried.set()

        try:
            from plantwatch.serving.watching.loop import AlreadyWatched
            from plantwatch.serving.watching.watch import Watch

            watch = partial(Watch, turn=self.turns.take, notifier=self.notifier, interval=self.interval)
            try:
                watch(plant.project, name, on_start=on_start).run(source.stop)
            except AlreadyWatched:  # the console shows what that process stores, and takes over when it ends
                on_start()
        except Exception as error:
            self.has_tried.set()
            is_news = name not in plant.problems
            message = f"The source '{name}' is not watched. {describe(error)}"
            if source.stop.is_set():
                log.error(message)
            elif _report(plant.problems, name, message) and is_news:  # a watch cannot tell that it has failed
                self._notify(message)

    def _notify(self, message: str) -> None:
        """The same fault may stop this too. The pages still show it."""
        with suppress(PlantwatchError, OSError):
            event = add_event(self.plant.store, NOTICE, stable_id(message, time.time()), message=message)
            self.notifier.send([event])

    def _forget_old_sources(self, store: Store) -> None:
        """Forget the stopped watchers of a source that was removed, or that is now watched at another address.

        One with an open alarm stays until each source has scored a row, since one of them may take the alarm up.
        """
        if self._wanted is None:
            return
        recorded, wanted = set(read_fact(store, SERVED) or ()), set(self._wanted)
        served = wanted | {name for name, source in self._sources.items() if source.thread.is_alive()}
        found = [each for each in heartbeats(store) if not (each.is_collector or each.is_trial)]
        running = [each for each in found if is_alive(store, each)]
        names = (recorded - wanted) | (wanted & {each.source for each in running})
        for each in found:
            if each.source in names and each not in running:
                is_open = any(alarm.watcher == each.key for alarm in open_alarms(store))
                if is_open and wanted - {other.source for other in running if other.rows}:
                    served.add(each.source)
                else:
                    forget_watcher(store, each.key)
        _keep(store, SERVED, served)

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


def _keep(store: Store, record: str, names: set[str]) -> None:
    if names != set(read_fact(store, record) or ()):
        save_fact(store, record, sorted(names))


def _report(shown: dict[str, str], subject: str, message: str) -> bool:
    """Show a message on the plant's pages. Returns whether it is new, and then logs it."""
    if is_new := shown.get(subject) != message:
        log.error(message)
    shown[subject] = message
    return is_new


def _thread(plant: Plant, work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, name=f"plant {plant.name}", daemon=True)
    thread.start()
    return thread
