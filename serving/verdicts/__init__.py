"""What people say of alarms, and what follows from it.

- `record`: gives and undoes verdicts
- `in_service`: applies a new normal, or an undo, to the monitor in service at once
"""
