"""Signals from the terminal or from a service manager."""

import signal
import sys


def stop_on_sigterm() -> None:
    """Exit normally on SIGTERM, so that the servers that this process started are stopped too."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
