"""The outputs of `plantwatch backtest`.

- `results`: a backtest's results, and their forms as JSON and CSV
- `page`: the HTML page, with its timeline
"""
