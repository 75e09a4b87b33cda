"""From a file's bytes to sheets of cells.

- `open_file`: tells the file's format from its content
- `archives`: gzip, zip and the like
- `encodings`: text encodings
- `separators`, `delimited`: CSV and its dialects
- `excel`: workbooks
- `labview`: LabVIEW measurement files
"""
