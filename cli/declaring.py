"""Declares a command: a function, with its help as the docstring and its arguments above it. Some are shared."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from inspect import getdoc
from pathlib import Path
from typing import Any

from plantwatch.models.core.errors import warn

Declaration = Callable[[Any], object]
"""Adds arguments to a parser, or to a group in one."""
Run = Callable[[Namespace], int | None]
PATH_NAMES = ("FILE", "PATH", "DIR")


class Command:
    def __init__(self, run: Run, add_arguments: Declaration) -> None:
        self.__doc__, self.run, self.add_arguments = getdoc(run), run, add_arguments


def command(*declarations: Declaration) -> Callable[[Run], Command]:
    return lambda run: Command(run, together(*declarations))


def argument(usage: str, help: str, **settings: Any) -> Declaration:
    """`usage` is its names and then its value, such as "-o --output FILE". `settings` go to argparse.

    A flag with neither a value nor settings is a switch. A value that is named as in `PATH_NAMES` is a path.
    """
    names = usage.split()
    if names[-1].isupper():
        settings["metavar"] = names.pop()
        if settings["metavar"] in PATH_NAMES:
            settings["type"] = Path
    elif usage.startswith("-") and not settings:
        settings["action"] = "store_true"
    return lambda parser: parser.add_argument(*names, help=help, **settings)


def together(*declarations: Declaration) -> Declaration:
    return lambda parser: [declare(parser) for declare in declarations]


def either(*declarations: Declaration) -> Declaration:
    return lambda parser: together(*declarations)(parser.add_mutually_exclusive_group())


def group(title: str, text: str | None, *declarations: Declaration) -> Declaration:
    return lambda parser: together(*declarations)(parser.add_argument_group(title, text))


def actions(**commands: Command) -> Declaration:
    """Commands within a command. The chosen one is `arguments.action`."""

    def declare(parser: ArgumentParser) -> None:
        choices = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
        for name, each in commands.items():
            own = choices.add_parser(name, help=each.__doc__, description=each.__doc__)
            own.set_defaults(action=each.run)
            each.add_arguments(own)

    return declare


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
