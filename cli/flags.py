"""Flags that several commands share, so that each is defined once."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from typing import Any

from plantwatch.cli.declaring import Declaration, argument, either, together
from plantwatch.models.core.errors import warn


def positive(text: str) -> int:
    """An argparse type: a whole number above zero."""
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"should be a whole number above 0, not '{text}'")
    return int(text)


def add_reading_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading", "All are detected by default. Each is a key under `ingest` in params.yaml."
    )
    for name, field in _reading_settings().items():
        text = (field.description or "").replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", metavar=name.rpartition("_")[2].upper(), help=text)


def source_flags(since_help: str) -> Declaration:
    table = argument("--table NAME", "the database's table or view of readings")
    query = argument("--query SQL", "a SELECT that gives the readings, in place of a table")
    return together(either(table, query), argument("--since TIME", since_help))


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The values of those of these flags that were given."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def reading_flags(arguments: Namespace) -> dict[str, Any]:
    """The reading flags that were given, as keys of the `ingest` section."""
    return given(arguments, *_reading_settings())


def warn_if_given(arguments: Namespace, names: Sequence[str], why: str) -> None:
    """Warn about each of these flags that was given, because it has no effect."""
    for name in names:
        if (value := getattr(arguments, name)) is not None and value is not False:
            warn(f"--{name.replace('_', '-')} has no effect: {why}.")


def _reading_settings() -> dict[str, Any]:
    from plantwatch.sources.settings import IngestSettings  # imports pydantic, which is slow

    return IngestSettings.model_fields
