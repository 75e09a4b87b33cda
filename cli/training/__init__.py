"""Commands that retrain monitors and manage their versions.

- `retraining`: `retrain`, `schedule`, `backtest` and `ui`
- `registry`, `stage`: one command each
"""
