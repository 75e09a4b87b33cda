"""The `plantwatch` command. A subcommand parses its arguments, calls a lower folder and prints.

- `main`: the table of commands, and exit statuses
- `declaring`: how a command and its arguments are declared, and the arguments that several share
- `terminal`: tables, and stopping on a signal
- `projects`: `init`, `backup` and `restore`
- `inputs`: `read`, `validate`, `incident`, `tags` and `collect`
- `training/`: commands that retrain and manage versions
- `scoring`: `detect` and `watch`
- `alarms`: `alarms`, `ack` and `verdict`
- `operations`: `serve`, `status` and `notify`
- `research`: `benchmark` and `fetch`
- `completion`, `simulate`: one command each; `running_plant` is the part of `simulate` that serves or publishes
"""
