"""Declares a command: a function, with its help as the docstring and its arguments above it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from inspect import getdoc
from pathlib import Path
from typing import Any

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
