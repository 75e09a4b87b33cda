"""The backtest: a walk-forward replay of retraining, the gate and scoring over a project's history.

- `replay`: `backtest`, the loop over retrainings
- `schedule`: the times of the retrainings, and the split that they use
- `past`: the raw data and incidents, as they were known at any time
- `operator`: gives verdicts on the alarms, by the labels
- `service`: scores each period with the monitor that was then in service
"""
