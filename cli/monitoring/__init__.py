"""Commands that score new readings.

- `detect`, `watch`, `serve`: one command each
"""
