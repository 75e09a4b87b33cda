"""The steps around the gate in the `promote` stage.

- `decision`: reads a run's outputs, applies the gate, and says whether the winner needs a person's approval
- `champion`: scores the champion again on this run's rows
- `lineage`: the data, settings and code that a version was made from
- `registration`: registers a run's monitors with the gate's decisions, and moves the aliases
- `revision`: the champion with people's verdicts, as a version of its own
- `summary`: the result in sentences, and the contents of gate.json
"""
