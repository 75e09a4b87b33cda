"""The flags of every command that reads exports, and what it says about them."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

from plantwatch.sources.settings import IngestSettings


def add_reading_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading", "All are found out by default. Each is a key under `ingest` in params.yaml."
    )
    for name, field in IngestSettings.model_fields.items():
        text = (field.description or "").replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", metavar=name.rpartition("_")[2].upper(), help=text)


def add_model_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--model",
        metavar="M",
        help="an alias, a version, a detector or a saved monitor's folder (default: champion)",
    )
    add("--cold", action="store_true", help="do not warm up on the project's rows before these")


def reading_flags(arguments: Namespace) -> dict[str, Any]:
    """Those that were given."""
    given = {name: getattr(arguments, name) for name in IngestSettings.model_fields}
    return {name: value for name, value in given.items() if value is not None}


def tell(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    """To standard error, which keeps standard output for data."""
    for line in (*notes, *(f"Warning: {warning}" for warning in warnings)):
        print(line, file=sys.stderr, flush=True)
