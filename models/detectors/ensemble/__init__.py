"""The ensemble, which combines other detectors.

- `detector`: runs the members side by side
- `settings`: its settings, which hold those of its members
- `members`: which of a project's detectors it combines
"""
