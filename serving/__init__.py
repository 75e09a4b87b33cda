"""Scoring new readings with a registered monitor.

- `monitor_choice`: chooses and loads the monitor
- `reading`: reads files on the monitor's time grid
- `detect`: scores a whole history
- `watch_loop`: polls a live source and the registry
- `watcher`: scores live rows, and reports alarms as they open and close
- `watch_position`: what `watch` remembers across restarts
- `warm_up`: feeds a monitor the rows that precede the new ones
- `alarm_log/`: the alarms, the events and the state of each watcher
- `new_data`: reviews new files before a retraining
- `detection_report`: the report of `detect`
"""
