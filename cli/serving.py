"""What the commands that run until they are stopped have in common."""

import signal
import sys
from argparse import ArgumentParser


def add_host(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--host", default="127.0.0.1", help="where to listen (default: loopback; there is no login)"
    )


def stop_on_sigterm() -> None:
    """Leave by the ordinary way, so that servers are stopped, when a service manager says so."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
