"""From cells to times.

- `time_columns`: finds the columns that hold the time, and reads them
- `timestamps`: parses them
- `calendar_columns`: year, month, day and so on in columns of their own
- `date_order`: day first or month first
- `time_zones`: local time to UTC, including the hour that repeats when daylight saving (summer time) ends
- `wrong_clocks`: rows from a clock that was reset or had jumped, and mistyped dates
- `duplicates`: rows that are out of order or share a time
"""
