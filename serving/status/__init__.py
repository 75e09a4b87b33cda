"""Whether one plant's monitoring works, as `plantwatch status` shows it. Nothing here imports torch or Prefect.

- `plant`: gathers the status, and says what is wrong, to a program or a person
- `retraining`: what is wrong with retraining
- `records`: the records of the last retrainings and of the schedule, and when a run is due
"""
