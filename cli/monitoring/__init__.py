"""Commands that score new readings.

- `detect`, `watch`, `serve`: one command each
- `alarms`, `ack`, `verdict`: list and answer alarms
- `notify`: sends a test message, and shows what waits
"""
