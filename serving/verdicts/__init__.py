"""What people say of alarms, and what follows from it.

- `record`: gives and undoes verdicts, and completes what a killed process began
- `cleared_suspects`: takes alarms that were normal out of suspects.csv, and puts them back
- `in_service`: applies a new normal, or an undo, to the monitor in service at once
"""
