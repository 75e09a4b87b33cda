"""Flags that several commands share, so that each is defined once."""

import getpass
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from plantwatch.models.core.errors import warn


def positive(text: str) -> int:
    """An argparse type: a whole number above zero."""
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"should be a whole number above 0, not '{text}'")
    return int(text)


def add_data_folder(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        type=Path,
        metavar="DIR",
        help="the public data (default: PLANTWATCH_DATA, or your cache folder)",
    )


def add_host(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on (default: this machine only; there is no login)",
    )


def add_alarm_flags(parser: ArgumentParser) -> None:
    parser.add_argument("id", metavar="ID", help="the alarm's id, as `plantwatch alarms` lists it")
    parser.add_argument("--by", metavar="NAME", help="who says so (default: your login name)")


def person(arguments: Namespace) -> str:
    """The name that --by gives, or else the login name."""
    try:
        return arguments.by or getpass.getuser()
    except (KeyError, OSError):  # in a container, a user may have no name
        return "unknown"


def add_reading_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading", "All are detected by default. Each is a key under `ingest` in params.yaml."
    )
    for name, field in _reading_settings().items():
        text = (field.description or "").replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", metavar=name.rpartition("_")[2].upper(), help=text)


def add_source_flags(parser: ArgumentParser, since_help: str) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--table", metavar="NAME", help="the database's table or view of readings")
    either.add_argument(
        "--query", metavar="SQL", help="a SELECT that gives the readings, in place of a table"
    )
    parser.add_argument("--since", metavar="TIME", help=since_help)


def add_model_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--model",
        metavar="M",
        help="an alias, a version, a detector or a saved monitor's folder (default: champion, else baseline)",
    )
    add("--cold", action="store_true", help="do not warm the monitor up on the project's earlier rows")


def reading_flags(arguments: Namespace) -> dict[str, Any]:
    """The reading flags that were given, as keys of the `ingest` section."""
    given = {name: getattr(arguments, name) for name in _reading_settings()}
    return {name: value for name, value in given.items() if value is not None}


def warn_if_given(arguments: Namespace, names: Sequence[str], why: str) -> None:
    """Warn about each of these flags that was given, because it has no effect."""
    for name in names:
        if (value := getattr(arguments, name)) is not None and value is not False:
            warn(f"--{name.replace('_', '-')} has no effect: {why}.")


def scoring_flags(arguments: Namespace) -> dict[str, Any]:
    """Return `reading_flags`, and warn that --step and --max-gap have no effect on scoring."""
    warn_if_given(arguments, ("step", "max_gap"), "a monitor keeps the time grid that it was trained on")
    return reading_flags(arguments)


def _reading_settings() -> dict[str, Any]:
    from plantwatch.sources.settings import (
        IngestSettings,  # imports pydantic, which is slow
    )

    return IngestSettings.model_fields
