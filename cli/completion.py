"""The command that prints a script for shell completion."""

from argparse import ArgumentParser, Namespace

import shtab

from plantwatch.cli.declaring import PATH_NAMES, argument, command
from plantwatch.cli.main import COMMANDS, build_parser


@command(argument("shell SHELL", "%(choices)s", choices=shtab.SUPPORTED_SHELLS))
def completion_command(arguments: Namespace) -> None:
    """Print a script that completes plantwatch's commands, flags and file names in your shell.

    example:
      plantwatch completion bash > ~/.local/share/bash-completion/completions/plantwatch
      plantwatch completion zsh > "${fpath[1]}/_plantwatch"
    """
    parser = build_parser(list(COMMANDS))
    _mark_paths(parser)
    print(shtab.complete(parser, arguments.shell))


def _mark_paths(parser: ArgumentParser) -> None:
    for action in parser._actions:
        if action.metavar in PATH_NAMES:
            action.complete = shtab.DIRECTORY if action.metavar == "DIR" else shtab.FILE  # type: ignore[attr-defined]
        for inner in action.choices.values() if isinstance(action.choices, dict) else ():
            _mark_paths(inner)
