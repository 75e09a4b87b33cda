"""From cells to readings and labels.

- `readings`: a sensor's column, with states as words and missing readings
- `numbers`: numbers, their decimal marks and their units
- `missing_codes`: numbers that mean "no value"
- `quality_flags`: marks bad readings as missing
- `labels`: columns that mark incidents
"""
