"""How a sheet's rows and columns are arranged.

- `header`: finds the names, also in the headers of SMA inverters and Yokogawa recorders
- `non_data_rows`: footers, totals and repeated headers
- `wide`: a column for each sensor, and the columns that are not sensors
- `tall`: a row for each tag and time
- `time_value_pairs`: a time column for each sensor
"""
