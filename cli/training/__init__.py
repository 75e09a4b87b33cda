"""Commands that retrain monitors and manage their versions.

- `retrain`, `schedule`, `stage`, `registry`, `ui`: one command each
"""
