"""Commands that make a project and check its inputs.

- `init`, `read`, `validate`, `incident`, `simulate`: one command each
"""
