"""Sources of live readings.

- `files`: follows a file, a folder or a pipe
"""
