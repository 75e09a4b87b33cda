"""Exports that are followed while they are written.

- `source`: reads what has changed, and delivers its rows
- `follower`: notices changes, and copies whole lines
- `repairs`: leaves out half-written lines, and puts back a lost header
- `lagging`: has rows wait for the slowest of several files that hold different sensors
"""
