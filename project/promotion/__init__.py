"""The steps around the gate in the `promote` stage.

- `decision`: applies the gate to a run's outputs and the champion, and says whether the winner needs approval
- `lineage`: the data, settings and code that a version was made from
- `revision`: the champion with people's verdicts, as a version of its own
- `summary`: the result in sentences, and the contents of gate.json
"""
