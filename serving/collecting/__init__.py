"""Readings from a connected source: kept in data/raw by `collect`, and scored by `watch`.

- `loop`: one run of `plantwatch collect`
- `collector`: a source and its store; where to go on after a restart
- `connection`: resolves a SOURCE, and makes its driver
- `rows`: puts readings on the monitor's time grid
- `points`: reads a batch as the project reads an export
- `progress`: how far the source's time has got
- `store`: appends readings to few files, each reading once
- `stored_file`: one such file, and the search in it
- `lines`: readings as lines of CSV, and back
- `batch`: a delivery as arrays
- `plant_time`: converts between the times of a source and those of the project
"""
