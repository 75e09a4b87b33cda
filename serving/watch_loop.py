"""The loop behind `plantwatch watch`: polls the source and the registry, and emits alarm events."""

import hashlib
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from filelock import FileLock, Timeout

from plantwatch.models.core.durations import format_duration
from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.stream import dead_sensors, sensor_changes
from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.log import log
from plantwatch.project.paths import Project
from plantwatch.serving.monitor_choice import LoadedMonitor, choose_monitor
from plantwatch.serving.reading import known_rows, load_for
from plantwatch.serving.warm_up import RowSource
from plantwatch.serving.watch_position import Position
from plantwatch.serving.watcher import Event, Watcher
from plantwatch.sources.live.files import Batch, FileFollower, PipeFollower
from plantwatch.sources.load import Loaded

SILENT_STEPS = 3


@dataclass(frozen=True)
class Watch:
    """One run of `plantwatch watch`. Most fields are its flags."""

    project: Project | None
    path: Path | None
    """None for standard input."""
    model: str | None
    flags: dict[str, Any]
    on_event: Callable[[Event], None]
    interval: float = 1.0
    silence: timedelta | None = None
    once: bool = False
    cold: bool = False
    from_start: bool = False

    def run(self) -> None:
        """Watch until the source ends, or for one poll if `once` is set."""
        chosen = choose_monitor(self.project, self.model)
        scorer = chosen.monitor.scorer
        if scorer.beat:
            raise PlantwatchError("`watch` does not take ECG. Use `plantwatch detect` on whole records.")
        if self.path and not self.path.exists():
            raise PlantwatchError(
                f"{self.path} does not exist. Name a file, a folder, or - for standard input."
            )
        step = scorer.time_step or timedelta(0)
        silence = self.silence or max(SILENT_STEPS * step, timedelta(minutes=1))

        with self._saved_position() as saved, TemporaryDirectory(prefix="plantwatch-") as scratch:
            watcher = Watcher(chosen, self._known(chosen), Position.read(None if self.from_start else saved))
            shorten = scorer.clock is not None  # rows without times are told apart by counting
            source = (
                FileFollower(self.path, Path(scratch), shorten)
                if self.path
                else PipeFollower(sys.stdin.fileno(), Path(scratch), shorten)
            )
            after = "" if watcher.position.last is None else f", after {watcher.position.last}"
            log.info(
                f"Watching {self.path or 'standard input'} with {chosen.title}{after}. {chosen.notice or ''}".strip()
            )
            # Once, so that a later mistake in params.yaml does not stop it.
            reader = ProjectReader.of(self.project, self.flags)
            last_arrival, is_silent, wait = time.monotonic(), False, 0.0
            while not source.has_ended:
                batch, wait, before = source.poll(wait), self.interval, watcher.position.last
                self._follow_registry(watcher)
                if batch and (loaded := self._read(watcher.chosen, reader, batch, source, scratch)):
                    self._emit(watcher.feed(loaded.history, _complete_until(loaded, batch)), watcher, saved)
                if watcher.position.last != before:
                    if is_silent:
                        log.info("Data is arriving again.")
                    last_arrival, is_silent = time.monotonic(), False
                elif not is_silent and time.monotonic() - last_arrival > silence.total_seconds():
                    warn(f"No data has arrived for {format_duration(silence)}. The last row was {before}.")
                    is_silent = True
                if self.once and self.path:
                    return
            self._emit(watcher.close(), watcher, saved)

    @contextmanager
    def _saved_position(self) -> Iterator[Path | None]:
        if self.project is None or self.path is None:
            yield None
            return
        path = self.path.resolve()
        place = path.relative_to(self.project.root) if path.is_relative_to(self.project.root) else path
        file = (
            self.project.state
            / "watch"
            / f"{hashlib.sha256(f'{place} {self.model}'.encode()).hexdigest()[:16]}.json"
        )
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(file.with_suffix(".lock"), blocking=False))
            except Timeout:
                raise PlantwatchError(f"Another `plantwatch watch` follows {self.path} already.") from None
            yield file

    def _known(self, chosen: LoadedMonitor) -> list[RowSource]:
        return [] if self.cold else known_rows(chosen.monitor, self.project)

    def _follow_registry(self, watcher: Watcher) -> None:
        try:
            chosen = choose_monitor(self.project, self.model, current=watcher.chosen)
            if chosen is not watcher.chosen:
                watcher.switch(chosen, self._known(chosen))
                log.info(f"Now watching with {chosen.title}.")
        except Exception as error:  # whatever is wrong with the registry, the plant must stay watched
            warn(f"Staying with {watcher.chosen.title}, since the registry cannot be read: {error}")

    def _read(
        self,
        chosen: LoadedMonitor,
        reader: ProjectReader,
        batch: Batch,
        source: FileFollower | PipeFollower,
        scratch: str,
    ) -> Loaded | None:
        """Read a batch of files. One that cannot be read is skipped with a warning, and retried when it changes."""

        def attempt(files: list[Path], is_last_try: bool) -> Loaded | None:
            try:
                loaded = load_for(chosen.monitor, files, reader)
                found = [*loaded.warnings, *sensor_changes(chosen.monitor.sensors, loaded.history.sensors)]
                found += (
                    dead_sensors(chosen.monitor.scorer, loaded.history.readings)
                    if len(loaded.history) > 10
                    else []
                )
            except PlantwatchError as error:
                # A header with no rows under it yet is not an error.
                has_no_rows = not batch.is_final and all(file.read_bytes().count(b"\n") < 2 for file in files)
                if (
                    is_last_try
                    and not has_no_rows
                    and (source.has_ended or (self.once and len(batch.files) == 1))
                ):
                    raise PlantwatchError(str(error).replace(f"{scratch}/", "")) from None
                found, loaded = [f"Skipped: {error}"] if is_last_try and not has_no_rows else [], None
            for message in found:
                warn(message.replace(f"{scratch}/", ""))
            return loaded

        loaded = attempt(batch.files, len(batch.files) == 1) if batch.files else None
        if loaded or len(batch.files) <= 1:
            return loaded
        sound = [file for file in batch.files if attempt([file], True)]
        for file in set(batch.files) - set(sound):
            source.discard(file)
        return attempt(sound, True) if sound else None

    def _emit(self, events: Iterator[Event], watcher: Watcher, saved: Path | None) -> None:
        for event in events:
            stops = {signal.SIGINT, signal.SIGTERM}
            signal.pthread_sigmask(signal.SIG_BLOCK, stops)  # an event and its position go out together
            try:
                self.on_event(event)
                watcher.position.write(saved)
            finally:
                signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
        watcher.position.write(saved)


def _complete_until(loaded: Loaded, batch: Batch) -> Any:
    """The last grid time that no later line can change. In a tall file, more tags may follow for the same time."""
    if loaded.history.step is None or batch.is_final:
        return None
    newest, index = max(loaded.files, key=lambda file: file.last), loaded.history.readings.index
    seconds = index.as_unit("ns").asi8 / 1e9
    whole = index[seconds < newest.last if newest.is_sparse else seconds <= newest.last]
    return whole[-1] if len(whole) else index[0] - loaded.history.step
