"""Scoring new readings with a registered monitor.

- `monitor_choice`: chooses and loads the monitor
- `reading`: reads files on the monitor's time grid, and feeds it the rows that precede them
- `detect`: scores a whole history
- `watching/`: the loop of `watch` and `collect`
- `collecting/`: takes a source's readings into the store
- `verdicts/`: what people say of alarms, and what follows from it
- `notify/`: delivers the events to webhooks, Alertmanager, mail and chat
- `status/`: the plant's health
- `new_data`: reviews new files before a retraining
- `detection_report`: the report of `detect`
"""
