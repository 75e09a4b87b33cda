from itertools import pairwise

import numpy as np

from plantwatch.models.alarms.events import Alarm, AlarmGatherer, alarms_in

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
            pushed = gatherer.push(TIMES[start:stop], CONTRIBUTIONS[start:stop], ALARM[start:stop], SENSORS)
            events += [(event.kind, event.alarm, start + event.rows_done) for event in pushed]
        assert events == [
            ("open", Alarm(11, 11, 5, {"flow": 4, "level": 1}), 2),
            ("close", Alarm(11, 13, 6, {"flow": 10, "level": 1}), 4),
            ("open", Alarm(15, 15, 9, {"flow": 1, "level": 8}), 6),
        ]
        assert gatherer.open == Alarm(15, 16, 9, {"flow": 4, "level": 11})
