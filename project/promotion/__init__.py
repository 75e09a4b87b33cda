"""What the gate and the registry need from a project.

- `champion`: scores the champion again on this run's rows
- `lineage`: the data, settings and code that a version was made from
"""
