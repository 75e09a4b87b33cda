"""Commands that score new readings.

- `detect`, `watch`, `serve`: one command each
- `alarms`, `ack`, `verdict`: the commands of the alarm log
- `notify`: sends a test message, and shows what waits
"""
