"""Cleaning: sensor kinds, wild readings, stops, and rows that were not measured. The raw data never changes.

- `settings`: the `sensors` and `operation` sections of params.yaml
- `cleaner`: applies what was learnt to new rows, and gives each row its state
- `survey`: learns the cleaner from a history, and finds what must be left out of training
- `findings`: what was left out, by sensor and time
- `channels`: turns a counter (totaliser, with its resets) or an angle into a value that a detector can learn
- `kinds`: detects counters, angles and states
- `wild_readings`: detects codes for "no value", and glitches
- `upsets`: detects short upsets that nobody logged
- `stops`: detects shutdowns, and proposes a condition for them
- `conditions`: parses and evaluates `operation.off_when`
- `held_rows`: rows that only repeat the row before
"""
