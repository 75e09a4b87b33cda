"""Whether one plant's monitoring works, as `plantwatch status` shows it. Nothing here imports torch or Prefect.

- `plant`: gathers the status, and says what is wrong
- `text`: the status for a person
- `retraining`: what is wrong with retraining
- `runs`: the record of the last retrainings
- `schedule`: the record of the schedule, and when a run is due
- `records`: findings, and where the records lie
- `disk`: disk use
"""
