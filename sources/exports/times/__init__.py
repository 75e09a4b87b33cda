"""From cells to times.

- `time_columns`: finds the columns that hold the time
- `timestamps`: parses them
- `date_order`: day first or month first
- `time_zones`: local time to UTC
- `duplicates`: rows that are out of order or share a time
"""
