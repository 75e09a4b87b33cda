"""Sources of live readings.

- `base`: the contract of a connected source
- `files`: follows a file, a folder or a pipe
- `repairs`: leaves out half-written lines, and puts back a lost header
"""
