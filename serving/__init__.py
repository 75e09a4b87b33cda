"""Scoring new readings with a registered monitor.

- `detect`: scores files
- `watch_loop`: follows a live source
- `alarm_tracker`: opens and closes live alarms, and remembers the position
- `warm_up`: feeds a monitor the rows that precede the new ones
- `new_data`: reviews new files before a retraining
- `reports`: gathers what a report shows
"""
