"""The addresses that the pages of MLflow and Prefect listen on. Neither has a login."""

import errno
import ipaddress
import socket

import psutil

from plantwatch.models.core.errors import PlantwatchError, warn

ANY_HOST = ("0.0.0.0", "")


def listen(host: str, port: int | None, usual: int) -> socket.socket:
    """Open a listening socket on `port`. Without one, use the `usual` port, or any free port if that is taken."""
    try:
        return socket.create_server((host, usual if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return socket.create_server((host, 0))
        raise PlantwatchError(
            f"Cannot listen on {host}: {error.strerror}. Choose another host or port."
        ) from None


def names_of(host: str) -> list[str]:
    """The names by which a browser may reach a server that listens on `host`. The first is the one to show."""
    if host not in ANY_HOST:
        return [host.lower()]
    own = socket.gethostname().lower()
    cards = (address for card in psutil.net_if_addrs().values() for address in card)
    addresses = [each.address for each in cards if each.family == socket.AF_INET]
    return list(dict.fromkeys([own, socket.getfqdn().lower(), own.partition(".")[0], *addresses]))


def warn_if_open(host: str) -> None:
    """Warn unless `host` is certain to mean this machine only."""
    try:
        is_private = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_private = host == "localhost"
    if not is_private:
        warn(
            f"There is no login. Anyone who can reach {names_of(host)[0]} can change this plant's monitors, "
            "and run code as this user. An SSH tunnel to the default address is safer."
        )
