"""The reader for plant exports.

A file passes through `opening` (bytes to sheets of cells) and `reading` (a sheet to a table of readings).
"""

from plantwatch.sources.exports.reading import read_export

__all__ = ["read_export"]
