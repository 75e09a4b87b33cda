"""A source's readings as they came, in CSV files that only grow.

- `folder`: stores each reading once, and gives them back by time
- `file`: one such file, and the search in it
- `lines`: readings as lines of CSV, and back
- `batch`: readings as arrays
- `plant_time`: converts between the times of a source and those of the project
"""
