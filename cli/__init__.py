"""The `plantwatch` command. A subcommand parses its arguments, calls a lower folder and prints.

- `main`: the table of commands, and exit statuses
- `flags`: arguments that several commands share
- `terminal`: stopping on a signal
- `completion`: shell completion
- `setup/`: commands that make a project and check its inputs
- `training/`: commands that retrain and manage versions
- `monitoring/`: commands that score new readings
- `research/`: commands for public data and benchmarks
"""
