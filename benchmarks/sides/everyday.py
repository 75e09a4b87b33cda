"""Reading a file, streaming a row and starting the command."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv

from benchmarks.sides.plant import exports
from benchmarks.timing import Timing, threads, timed
from plantwatch.models import Monitor
from plantwatch.sources.load import read_table
from plantwatch.sources.settings import IngestSettings


def read_csv(ours: bool) -> Timing:
    """Time reading a CSV file: into our checked table of float64, or into an Arrow table."""
    pa.set_cpu_count(threads())
    with TemporaryDirectory() as folder:
        file = Path(folder) / "clean.csv"
        table = pa.Table.from_pandas(pd.concat(exports(500_000, 51)).reset_index())
        table = table.set_column(0, "time", table["time"].cast(pa.timestamp("s")))
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(quoting_style="none"))
        del table
        return timed(lambda: read_table(file, IngestSettings()) if ours else pyarrow.csv.read_csv(file))


def streamed_row(after: int) -> Timing:
    """A `pca` monitor of 51 sensors is pushed `after` rows, a hundred at a time, and then single rows."""
    readings = pd.concat(exports(after + 7000, 51))
    stream, process = Monitor.fit(readings[:4000], "pca").stream(), psutil.Process()
    stream.push(readings[4000:4100])
    before = process.memory_info().rss
    for start in range(4100, 4100 + after, 100):
        stream.push(readings[start : start + 100])
    grown = (process.memory_info().rss - before) / 1e6
    singles = iter([readings[row : row + 1] for row in range(4100 + after, len(readings))])
    timing = timed(lambda: [stream.push(next(singles)) for _ in range(400)], repeats=5, units=400)
    timing.note = f"memory grew by {grown:.1f} MB over {after:,} rows."
    return timing


def push(detector: str, rows: int) -> Timing:
    """Time one `push` of so many rows, to a stream of 50 sensors that has warmed up."""
    count = 200 if rows == 1 else 3
    readings = pd.concat(exports(5100 + 6 * count * rows, 50))
    stream = Monitor.fit(readings[:4000], detector).stream()
    stream.push(readings[4000:5000])
    pieces = iter([readings[start : start + rows] for start in range(5000, len(readings), rows)])
    return timed(lambda: [stream.push(next(pieces)) for _ in range(count)], repeats=5, units=count)


def start(ours: bool) -> Timing:
    command: list[str | Path] = (
        [Path(sys.executable).with_name("plantwatch"), "--help"]
        if ours
        else [sys.executable, "-c", "import torch"]
    )
    return timed(lambda: subprocess.run(command, check=True, capture_output=True), repeats=5)
