"""Arrow's threads outlast a read. If they hold a Python object when the interpreter ends, the process aborts."""

import subprocess
import sys

import pyarrow as pa
import pytest

from plantwatch.sources.exports.diagnostics import ReadContext
from plantwatch.sources.exports.formats import open_file
from plantwatch.sources.settings import IngestSettings
from tests.sources.exporting import EXPORTS, clean

# The worst that a busy machine can do. Arrow's threads get the core only while the main thread has no use for it,
# and that sleeps at the last moment of the interpreter, holding the GIL.
WITH_LATE_THREADS = """
import atexit, ctypes, os, sys
os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
atexit.register(ctypes.PyDLL(None).usleep, 200_000)

import pyarrow, pyarrow.csv
from plantwatch.cli.main import main

pyarrow.set_cpu_count(1)
pyarrow.set_io_thread_count(1)
pyarrow.csv.read_csv(sys.argv[1])
for thread in set(map(int, os.listdir("/proc/self/task"))) - {os.getpid()}:
    os.sched_setscheduler(thread, os.SCHED_IDLE, os.sched_param(0))
sys.exit(main(["read", sys.argv[2]]))
"""


@pytest.mark.parametrize("form", ["csv", "ragged", "parquet"])
def test_a_reader_that_lingers_holds_nothing_of_pythons(tmp_path, monkeypatch, form):
    text = (EXPORTS / "clean.csv").read_bytes()
    content = {"csv": text, "ragged": text + b"2025-03-09 00:00,1\n", "parquet": clean().to_parquet()}[form]
    lingering, new_reader, references = [], pa.BufferReader, sys.getrefcount(content)

    def kept_reader(buffer):
        lingering.append(new_reader(buffer))
        return lingering[-1]

    monkeypatch.setattr(pa, "BufferReader", kept_reader)
    monkeypatch.setattr(open_file, "unpack", lambda _path: [("export", content)])
    (sheet,) = open_file.open_sheets(tmp_path, ReadContext("export", IngestSettings(), {}))
    assert len(sheet.columns) == 4 and lingering
    assert sys.getrefcount(content) == references


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it sets the priority of threads")
@pytest.mark.parametrize("name", ["export.csv", "export.parquet"])
def test_read_ends_well_when_arrows_threads_are_late(tmp_path, name):
    clean().to_csv(tmp_path / "export.csv")
    clean().to_parquet(tmp_path / "export.parquet")
    command = [sys.executable, "-c", WITH_LATE_THREADS, "export.csv", name]
    runs = [subprocess.run(command, cwd=tmp_path, capture_output=True, text=True) for _ in range(4)]
    assert [(run.returncode, len(run.stdout.splitlines())) for run in runs] == [(0, 61)] * 4
