"""Sources of live readings.

- `base`: the contract of a connected source
- `files`: follows a file, a folder or a pipe
"""
