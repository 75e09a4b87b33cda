"""Keeps a monitor's stream warm across gaps, restarts and changes of monitor."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import pandas as pd

from plantwatch.models.core.snapshots import SnapshotError, snapshot_of, state_in
from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import Stream
from plantwatch.project.log import log
from plantwatch.serving.reading import RowSource, catch_up
from plantwatch.serving.watching.live_rows import LiveRows

SAVE_SECONDS = 60


class LiveStream:
    """Its state is saved now and then. Whatever it has not seen comes from the store, or else from the project."""

    def __init__(self, rows: LiveRows, known: Callable[[Monitor], list[RowSource]]) -> None:
        """`known` reads the project's earlier rows."""
        self._rows, self._known = rows, known

    def switch(self, monitor: Monitor) -> None:
        """Go on with another monitor, which will be warmed up on the earlier rows."""
        self._monitor, self._fingerprint = monitor, monitor.fingerprint
        self._stream: Stream | None = None
        self._last: Any = None
        self._unsaved_rows, self._saved_at = 0, time.monotonic()

    def restore(self, snapshot: bytes | None, scored_until: Any) -> None:
        """Take up a saved state, if it is this monitor's and has seen no row after `scored_until`."""
        if not (snapshot and isinstance(scored_until, pd.Timestamp)):
            return
        try:
            saved = state_in(snapshot)
        except SnapshotError as error:
            log.info(f"The monitor is warmed up again without its saved state, since {error}")
            return
        last = pd.Timestamp(saved["last"])
        if saved["monitor"] == self._fingerprint and last.value <= scored_until.value:
            self._stream, self._last = self._monitor.stream(), last
            self._stream.state = saved["stream"]

    def before(self, start: Any, continues: bool) -> Stream:
        """The stream that has seen all known rows before `start`.

        Without times, a monitor sees no gaps. Then `continues` says that `start` follows the last row that was scored.
        """
        monitor, step, has_times = (
            self._monitor,
            self._monitor.scorer.time_step,
            isinstance(start, pd.Timestamp),
        )
        if step is None or not has_times:
            if self._stream is None or not continues:
                self._stream, last = monitor.stream(), None
                stored = self._rows.stored_before(
                    start.value // 1000 if has_times else start, None, monitor.history_rows
                )
                for earlier in stored if continues else ():
                    if earlier.recording[0] != last and not has_times:
                        self._stream, last = monitor.stream(), earlier.recording[0]
                    self._stream.warm_up(earlier.readings)
            return self._stream
        if self._stream is None or (self._last.tz is None) != (start.tz is None) or self._last >= start:
            self._stream, self._last = monitor.stream(), None
        if self._last is None or start - self._last > step:
            self._warm_up(self._stream, start, pd.Timedelta(step))
        return self._stream

    def scored(self, rows: pd.DataFrame) -> None:
        """Note that the stream has taken these rows."""
        self._last, self._unsaved_rows = rows.index[-1], self._unsaved_rows + len(rows)

    def snapshot(self, always: bool) -> bytes | None:
        """The state, if enough has happened since the last, so that a restart need not replay more than a warm-up."""
        is_due = (
            time.monotonic() - self._saved_at > SAVE_SECONDS
            or self._unsaved_rows > self._monitor.history_rows / 2
        )
        if (
            self._stream
            and self._unsaved_rows
            and (always or is_due)
            and isinstance(self._last, pd.Timestamp)
        ):
            self._unsaved_rows, self._saved_at = 0, time.monotonic()
            state = {
                "monitor": self._fingerprint,
                "last": self._last.isoformat(),
                "stream": self._stream.state,
            }
            # Another package's detector may keep any object. Without a saved state, a restart warms up.
            with suppress(SnapshotError):
                return snapshot_of(state)
        return None

    def _warm_up(self, stream: Stream, start: pd.Timestamp, step: pd.Timedelta) -> None:
        monitor, last = self._monitor, self._last
        known, wanted = cache(partial(self._known, monitor)), monitor.history_rows

        def fill_gap(until: pd.Timestamp, count: int) -> None:
            if count > 0 and (last is None or until - last > step):
                catch_up(stream, monitor, known(), until, last, count)

        stored = self._rows.stored_before(start.value // 1000, last and last.value // 1000, wanted)
        for rows in (history.readings for history in stored):
            fill_gap(rows.index[0], wanted - (start - rows.index[0]) // step)
            stream.warm_up(rows)
            last = rows.index[-1]
        fill_gap(start, wanted)
