"""The steps around the gate in the `promote` stage.

- `champion`: scores the champion again on this run's rows
- `lineage`: the data, settings and code that a version was made from
- `registration`: registers a run's monitors with their verdicts
- `approval`: whether the winner needs a person's approval, and the moves of the aliases
- `summary`: the result in sentences, and the contents of gate.json
"""
