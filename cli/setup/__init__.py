"""Commands that make a project and check its inputs.

- `init`, `read`, `collect`, `validate`, `incident`, `tags`, `simulate`, `backup`, `restore`: one command each
- `running_plant`: the part of `simulate` that serves or publishes
"""
