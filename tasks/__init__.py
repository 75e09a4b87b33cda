"""One module per DVC stage. Each is a Prefect task that reads inputs, calls a lower folder and writes outputs.

- `ingest`, `validate`, `prepare`: the stages before training
- `windows`, `train`, `score`, `threshold`: the stages that run once per detector
- `evaluate`, `promote`, `report`: the stages after training
- `stage`: the decorators that make a function a stage
- `console`: where a stage's messages and progress bars appear
- `run_in_process`: runs the stages without DVC, for backtests, benchmarks and tests
- `backtest/`: replays the stages over a project's history
"""
