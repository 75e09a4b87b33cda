"""The reader for plant exports.

- `reader`: the entry point, from a path to a table
- `collected`: reads the files that `collect` writes
- `formats/`: from bytes to sheets of cells
- `sheet`: named columns of cells, and the kinds of cells
- `shapes/`: how rows and columns are arranged
- `times/`: from cells to times
- `values/`: from cells to readings and labels
- `multi_file`: reads several files of one plant together
- `sensor_names`: names sensors after their files or folders, where column names clash
- `diagnostics`: the reader's decisions, notes and warnings
- `vocabulary`: how plant systems spell numbers, times and column names
"""

from plantwatch.sources.exports.reader import read_export

__all__ = ["read_export"]
