"""Commands that score new readings.

- `detect`, `watch`: one command each
"""
