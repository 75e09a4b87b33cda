"""What people say of alarms, and what follows from it.

- `record`: gives and undoes verdicts, and completes what a killed process began
- `cleared_suspects`: takes alarms that were normal out of suspects.csv, and puts them back
- `new_normal`: keeps the readings of a new normal, and hands them to the monitor in service
"""
