"""Sets aside the few readings of a clock that ran ahead, once the source has gone on from the time before them.

They are stored as they come, like any other, so that they can be acknowledged. Then they move to a folder that nothing
learns from. Otherwise they would take the place of the real readings for their time.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from plantwatch.models.core.arrays import Ints
from plantwatch.sources.live.newest import nearness, newest_trusted
from plantwatch.store.readings.batch import NO_READINGS, Batch
from plantwatch.store.readings.folder import Readings

RECENT_TIMES, MIN_TIMES = 200, 5
MAX_PARTS = 10


class Strays:
    def __init__(self, readings: Readings, aside: Readings) -> None:
        self._readings, self.aside = readings, aside
        self._recent: Ints = np.unique(readings.recent().times)[-RECENT_TIMES:]
        self._near = nearness(self._recent)

    def parts(self, batch: Batch) -> Iterator[Batch]:
        """`batch`, cut where its time falls back, as it does after a stray."""
        near = self._near if len(self._recent) >= MIN_TIMES else nearness(np.unique(batch.times))
        cuts = (np.flatnonzero(np.diff(batch.times) < -near) + 1).tolist()
        for start, stop in pairwise([0, *(cuts if len(cuts) < MAX_PARTS else ()), len(batch)]):
            yield batch.take(slice(start, stop))

    def before(self, new: Batch) -> Batch:
        """Set aside the stored readings that `new` shows to be strays, and return them."""
        recent, readings = self._recent, self._readings
        if len(recent) < MIN_TIMES or new.times.min() > recent[-1] - self._near:
            return NO_READINGS
        trusted = newest_trusted(recent)
        followers = new.times[(new.times > trusted) & (new.times <= trusted + self._near)]
        times = recent[recent > followers.max() + self._near] if len(followers) else recent[:0]
        # Readings of the present are right, although a gateway may then send what it had held back.
        times = times[
            np.abs(readings.time.converted(times, new.form.is_zoned) - readings.time.now()) > self._near
        ]
        strays = (last := readings.recent(new.form)).take(np.isin(last.times, times))
        if len(strays):
            self.aside.add(strays, may_correct=False)
            readings.remove(times, new.form)
            self._recent = recent[~np.isin(recent, times)]
        return strays

    def without(self, batch: Batch) -> Batch:
        """`batch` without what is set aside already. A database delivers that again and again."""
        return batch.take(self.aside.are_new(batch, may_correct=False)) if self.aside.files else batch

    def note(self, new: Batch) -> None:
        """Take note of readings that have been stored."""
        if len(recent := np.union1d(self._recent, new.times)) > len(self._recent):
            self._recent = recent[-RECENT_TIMES:]
            self._near = nearness(self._recent)
