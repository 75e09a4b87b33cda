"""Commands that retrain monitors and manage their versions.

- `retrain`, `schedule`, `backtest`, `stage`, `registry`, `ui`: one command each
"""
