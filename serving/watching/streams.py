"""Keeps a monitor's stream warm across gaps, restarts and changes of monitor."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from plantwatch.models.core.snapshots import SnapshotError, load_snapshot, save_snapshot
from plantwatch.models.monitor import Monitor
from plantwatch.models.stream import Stream
from plantwatch.project.log import log
from plantwatch.serving.warm_up import RowSource, catch_up, frame_rows, joined, warmed_stream
from plantwatch.serving.watching.recent_rows import RecentRows

RECENT_ROWS = 25_000  # for the next monitor, which may need more than the present one
RECENT_CELLS = 500_000  # a wide plant keeps only the rows that its present monitor needs
SAVE_SECONDS = 60


class LiveStream:
    """A monitor's stream, with the recent rows on which another can be warmed up.

    Its state is saved now and then. After a restart it is loaded, and given the rows that were scored since.
    """

    def __init__(
        self, monitor: Monitor, known: Callable[[Monitor], list[RowSource]], file: Path | None
    ) -> None:
        """`known` reads the project's earlier rows. `file` holds the saved state."""
        self._known, self._file = known, file
        self._recent = RecentRows()
        self._sources: list[RowSource] | None = None
        self.switch(monitor)

    def switch(self, monitor: Monitor) -> None:
        """Go on with another monitor, which will be warmed up on the earlier rows."""
        self._monitor, self._fingerprint = monitor, monitor.fingerprint
        self._stream: Stream | None = None
        self._last: Any = None
        self._unsaved_rows, self._saved_at, self._sources = 0, time.monotonic(), None

    def restore(self, scored_until: Any) -> None:
        """Take up the saved state, if it is this monitor's and has seen no row after `scored_until`."""
        if not (self._file and self._file.exists() and isinstance(scored_until, pd.Timestamp)):
            return
        try:
            saved = load_snapshot(self._file)
        except SnapshotError as error:
            log.info(f"The monitor is warmed up again, since its saved state in {error}")
            return
        last = pd.Timestamp(saved["last"])
        if saved["monitor"] == self._fingerprint and last.value <= scored_until.value:
            self._stream, self._last = self._monitor.stream(), last
            self._stream.state = saved["stream"]

    def before(self, start: Any, earlier: pd.DataFrame, continues: bool) -> Stream:
        """The stream that has seen all known rows before `start`, of which `earlier` holds the newest.

        `continues` matters for rows without times: it says that `start` follows the last row that was scored.
        """
        monitor = self._monitor
        if not isinstance(start, pd.Timestamp):
            if self._stream is None or not continues:
                self._stream = monitor.stream()
                self._stream.warm_up(earlier.reindex(columns=list(monitor.sensors)))
            return self._stream
        if len(earlier) and not self._recent.frames:
            self._recent.add(earlier.iloc[-self._kept_rows :], self._kept_rows)
        step = monitor.scorer.time_step
        is_later = self._stream and step and self._last.tz == start.tz and self._last < start
        if self._stream is None or not is_later:
            self._stream = warmed_stream(monitor, self._rows_known(earlier), start)
        elif step and start - self._last > 1.5 * step:
            catch_up(self._stream, monitor, self._rows_known(earlier), start, after=self._last)
        return self._stream

    def scored(self, rows: pd.DataFrame) -> None:
        """Note that the stream has taken these rows."""
        self._last, self._unsaved_rows = rows.index[-1], self._unsaved_rows + len(rows)
        if isinstance(rows.index, pd.DatetimeIndex):
            self._recent.add(rows, self._kept_rows)

    def rest(self) -> None:
        """Let go of the project's rows, which may have changed before they are next needed."""
        self._sources = None

    def save(self, always: bool = False) -> None:
        """Save the state if enough has happened, so that a restart need not replay more than a warm-up."""
        is_due = (
            time.monotonic() - self._saved_at > SAVE_SECONDS
            or self._unsaved_rows > self._monitor.history_rows / 2
        )
        if not (self._file and self._stream and self._unsaved_rows and (always or is_due)):
            return
        self._unsaved_rows, self._saved_at = 0, time.monotonic()
        if isinstance(self._last, pd.Timestamp):
            state = {
                "monitor": self._fingerprint,
                "last": self._last.isoformat(),
                "stream": self._stream.state,
            }
            # Another package's detector may keep any object. Without a saved state, a restart warms up.
            with suppress(SnapshotError):
                save_snapshot(self._file, state)

    @property
    def _kept_rows(self) -> int:
        return max(self._monitor.history_rows, min(RECENT_ROWS, RECENT_CELLS // len(self._monitor.sensors)))

    def _rows_known(self, earlier: pd.DataFrame) -> list[RowSource]:
        if self._sources is None:
            self._sources = self._known(self._monitor)
        own = self._recent.frames
        return [*self._sources, *map(frame_rows, [joined(own)] if own else []), frame_rows(earlier)]
