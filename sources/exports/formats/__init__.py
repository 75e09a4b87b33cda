"""From a file's bytes to sheets of cells.

- `open_file`: unpacks gzip, zip and the like, and tells the format from the content
- `encodings`: text encodings
- `separators`, `delimited`: CSV and its dialects
- `excel`: workbooks
- `labview`: LabVIEW measurement files
"""
