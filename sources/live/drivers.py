"""The drivers of OPC UA and MQTT are extras, which may not be installed."""

from collections.abc import Iterator
from contextlib import contextmanager

from plantwatch.models.core.errors import PlantwatchError

_EXTRAS = {"asyncua": "opcua", "paho": "mqtt", "google": "mqtt"}


@contextmanager
def importing_drivers() -> Iterator[None]:
    """Turn the import of a missing driver into the command that installs it."""
    try:
        yield
    except ImportError as error:
        if not (extra := _EXTRAS.get((error.name or "").partition(".")[0])):
            raise
        raise PlantwatchError(
            f'The driver is not installed. In plantwatch\'s own folder, run: pip install ".[{extra}]"'
        ) from None
