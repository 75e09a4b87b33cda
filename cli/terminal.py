"""What a command has to do with its terminal: messages, and being told to stop."""

import signal
import sys
from collections.abc import Iterable


def tell(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    """To standard error, which keeps standard output for data."""
    for line in (*notes, *(f"Warning: {warning}" for warning in warnings)):
        print(line, file=sys.stderr, flush=True)


def stop_on_sigterm() -> None:
    """Leave by the ordinary way, so that servers are stopped, when a service manager says so."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
