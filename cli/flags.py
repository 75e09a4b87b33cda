"""Flags that several commands share, so that each is spelt and explained once."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path


def positive(text: str) -> int:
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
