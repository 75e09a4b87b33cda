"""The commands' reference, from their argument parsers. argparse has no public way to list a parser's arguments."""

from argparse import Action, ArgumentParser, _SubParsersAction
from collections.abc import Iterator
from textwrap import dedent

from docs.makers import table

from plantwatch.cli.main import COMMANDS, build_parser

READING = "It also takes the [`ingest` flags](settings.md#ingest).\n"


def commands(_: str) -> str:
    parsers = dict(_subcommands(build_parser(list(COMMANDS))))
    index = table(
        ["Command", "Use it to"], [[f"[`{name}`](#{name})", text] for name, (_, text) in COMMANDS.items()]
    )
    return "\n".join([index, *(part for name in COMMANDS for part in _section(name, parsers[name]))])


def _subcommands(parser: ArgumentParser) -> Iterator[tuple[str, ArgumentParser]]:
    for action in parser._actions:
        if isinstance(action, _SubParsersAction):
            yield from action.choices.items()


def _section(name: str, parser: ArgumentParser) -> Iterator[str]:
    yield f"## `{name}`\n"
    for paragraph in parser.description.split("\n\n"):
        yield _block(paragraph) if paragraph.startswith(" ") else f"{paragraph}\n"
    yield _block(parser.epilog.removeprefix("example:"))
    rows = _arguments(parser)
    for action, own in _subcommands(parser):
        rows += [[f"**`{action}`**", own.description or ""], *_arguments(own)]
    if rows:
        yield table(["Argument", "Meaning"], rows)
    if _reading_flags(parser):
        yield READING


def _block(text: str) -> str:
    return f"```\n{dedent(text).strip()}\n```\n"


def _reading_flags(parser: ArgumentParser) -> list[Action]:
    return [
        flag for group in parser._action_groups if group.title == "reading" for flag in group._group_actions
    ]


def _arguments(parser: ArgumentParser) -> list[list[str]]:
    return [
        [f"`{_usage(action)}`", action.help % {"choices": ", ".join(action.choices or ())}]
        for action in parser._actions
        if action.dest != "help"
        and not isinstance(action, _SubParsersAction)
        and action not in _reading_flags(parser)
    ]


def _usage(action: Action) -> str:
    name = action.metavar or "|".join(action.choices or [action.dest.upper()])
    value = {0: "", "?": f"[{name}]", "*": f"[{name} ...]", "+": f"{name} ..."}.get(action.nargs, name)
    return f"{', '.join(action.option_strings)} {value}".strip()
