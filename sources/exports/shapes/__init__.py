"""How a sheet's rows and columns are arranged.

- `header`: finds the row of names
- `non_data_rows`: footers, totals and repeated headers
- `wide`: a column for each sensor
- `tall`: a row for each tag and time
- `time_value_pairs`: a time column for each sensor
"""
