"""From cells to readings and labels.

- `numbers`: decimal marks, units and states as words
- `missing_codes`: numbers that mean "no value"
- `quality_flags`: marks bad readings as missing
- `labels`: columns that mark incidents
"""
