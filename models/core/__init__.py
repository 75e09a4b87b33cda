"""What every other part of `models` uses.

- `arrays`: array types, runs of equal values, and the EWMA
- `errors`: the error and the warning that users see
- `records`: the base of typed results that are stored as JSON
- `settings`: the base of typed settings
- `durations`: lengths such as `30min`
- `files`: atomic writes
- `retries`: restarts work with back-off
- `secrets`: read from the environment or files, and hidden in messages
- `serialization`: a monitor's folder on disk
- `migrations`: brings a saved monitor of an earlier format to today's
- `snapshots`: a stream's state as bytes
- `devices`: CPU or GPU
"""
