"""What the reader's tests share: the sample exports, and files made from a few lines."""

import json
from pathlib import Path

import pandas as pd

from plantwatch.sources.load import read_table
from plantwatch.sources.settings import IngestSettings

EXPORTS = Path(__file__).parent / "samples"
NAN = float("nan")


def clean():
    return pd.read_csv(EXPORTS / "clean.csv", index_col="time", parse_dates=True).astype(float)


def save(folder, content, name="export.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, remembered=None, **settings):
    return read_table(save(folder, content), IngestSettings.parse(settings), remembered)


def hourly(header, *rows, separator=",", start="2025-03-01"):
    """A file's text, with a time before the header and before each row."""
    times = pd.date_range(start, periods=len(rows), freq="h")
    lines = [("time", header), *zip(times, rows, strict=True)]
    return "".join(f"{time}{separator}{cells}\n" for time, cells in lines)


def columns(table):
    """Each sensor's readings, with None for a missing one."""
    return {name: [None if pd.isna(x) else x for x in values] for name, values in table.readings.items()}


def times(table):
    return [time.isoformat() for time in table.readings.index]


def said(sentences):
    return "\n".join(sentences)


def as_json(decisions):
    """The decisions as a project stores them and reads them back."""
    return json.loads(json.dumps(decisions))
