from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from plantwatch.models.alarms.events import Alarm, AlarmGatherer, alarm_rows, alarms_in

SENSORS = ("flow", "level")
CONTRIBUTIONS = np.array([[0, 1], [4, 1], [6, 0], [np.nan, np.nan], [0, 0], [1, 8], [3, 3.0]])
ALARM = np.array([0, 1, 1, 1, 0, 1, 1], dtype=bool)
TIMES = np.arange(10, 17)


def test_an_alarm_ends_with_its_rows_or_its_recording():
    found = alarms_in(TIMES, CONTRIBUTIONS, ALARM, np.array([0, 0, 0, 0, 0, 0, 1]), SENSORS)
    assert [(alarm.start, alarm.end, alarm.peak_score, alarm.sensors) for alarm in found] == [
        (11, 13, 6, ["flow"]),
        (15, 15, 9, ["level"]),
        (16, 16, 6, ["flow", "level"]),
    ]


def test_the_events_do_not_depend_on_the_batches():
    for cut in range(len(TIMES) + 1):
        gatherer, events = AlarmGatherer(), []
        for start, stop in pairwise([0, cut, len(TIMES)]):
            events += gatherer.push(TIMES[start:stop], CONTRIBUTIONS[start:stop], ALARM[start:stop], SENSORS)
        assert events == [
            ("open", Alarm(11, 11, 5, {"flow": 4, "level": 1})),
            ("close", Alarm(11, 13, 6, {"flow": 10, "level": 1})),
            ("open", Alarm(15, 15, 9, {"flow": 1, "level": 8})),
        ]
        assert gatherer.open == Alarm(15, 16, 9, {"flow": 4, "level": 11})


def test_alarms_with_a_short_pause_between_them_are_one():
    recording = np.zeros(7, dtype=int)
    [merged] = alarms_in(TIMES, CONTRIBUTIONS, ALARM, recording, SENSORS, merge_rows=1)
    assert merged == Alarm(11, 16, 9, {"flow": 14, "level": 12})
    assert alarm_rows(ALARM, recording, 1) == [slice(1, 7)]
    assert alarm_rows(ALARM, np.array([0, 0, 0, 0, 1, 1, 1]), 1) == [slice(1, 4), slice(5, 7)]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=1, max_size=30), st.integers(0, 4))
def test_merged_alarms_are_the_same_row_by_row_and_close_as_early_as_they_can(flags, merge_rows):
    alarm, times = np.array([*flags, *[False] * 5]), np.arange(len(flags) + 5)
    contributions, gatherer = np.ones((len(alarm), 2)), AlarmGatherer()
    closed = [
        (event.alarm.start, event.alarm.end, row)
        for row in times
        for event in gatherer.push([row], contributions[[row]], alarm[[row]], SENSORS, merge_rows)
        if event.kind == "close"
    ]
    rows = alarm_rows(alarm, 0 * times, merge_rows)
    assert closed == [(each.start, each.stop - 1, each.stop + merge_rows) for each in rows]
    whole = alarms_in(times, contributions, alarm, 0 * times, SENSORS, merge_rows)
    assert [(each.start, each.end) for each in whole] == [each[:2] for each in closed]
