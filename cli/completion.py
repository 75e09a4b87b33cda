"""Print a script that completes plantwatch's commands, flags and file names in your shell.

example:
  plantwatch completion bash > ~/.local/share/bash-completion/completions/plantwatch
  plantwatch completion zsh > "${fpath[1]}/_plantwatch"
"""

from argparse import ArgumentParser, Namespace

import shtab

from plantwatch.cli.main import COMMANDS, build_parser


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("shell", choices=shtab.SUPPORTED_SHELLS, metavar="SHELL", help="%(choices)s")


def run(arguments: Namespace) -> None:
    parser = build_parser(list(COMMANDS))
    _mark_paths(parser)
    print(shtab.complete(parser, arguments.shell))


def _mark_paths(parser: ArgumentParser) -> None:
    for action in parser._actions:
        if action.metavar in ("FILE", "PATH", "DIR"):
            action.complete = shtab.DIRECTORY if action.metavar == "DIR" else shtab.FILE  # type: ignore[attr-defined]
        for command in action.choices.values() if isinstance(action.choices, dict) else ():
            _mark_paths(command)
