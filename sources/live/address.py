"""The address of an OPC UA server or an MQTT broker."""

import ipaddress
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from pydantic import BeforeValidator, SecretStr

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.secrets import remember

DEFAULT_PORTS = {"opc.tcp": 4840, "mqtt": 1883, "mqtts": 8883}
AsText = BeforeValidator(lambda value: None if value is None else str(value))
"""For a login: YAML reads 1234 as a number, and the message about a wrong type would repeat it."""

# urllib would take an MQTT topic's `#` for the start of a fragment.
_URL = re.compile(
    r"(?P<scheme>[a-z.]+)://(?:(?P<user>[^:/]*)(?::(?P<password>[^/]*))?@)?"
    r"(?P<host>\[[0-9a-f:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*\.?)(?::(?P<port>[0-9]{1,5}))?(?:/(?P<path>.*))?",
    re.IGNORECASE,
)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Address:
    """As text, it has no user and no password."""

    scheme: str
    host: str
    port: int
    path: str = ""
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str, form: str) -> "Address":
        """Split `url`. `form` shows a correct address, for the message about a wrong one."""
        match = _URL.fullmatch(url)
        scheme = match["scheme"].lower() if match else ""
        if not match or scheme not in DEFAULT_PORTS or int(match["port"] or 0) > 65535:
            # The address is not repeated: where it cannot be split, its password cannot be hidden.
            raise PlantwatchError(f"The address should have the form {form}. In a password, write / as %2F.")
        user, password = (match[part] and unquote(match[part]) for part in ("user", "password"))
        remember(password or "")
        port = int(match["port"] or DEFAULT_PORTS[scheme])
        return cls(scheme, match["host"].strip("[]"), port, match["path"] or "", user, password)

    def login(self, user: str | None, password: SecretStr | None) -> tuple[str | None, str | None]:
        """The user and the password of the settings, or else those of the address."""
        user, secret = user or self.user, password.get_secret_value() if password else self.password
        remember(secret or "")
        if secret and not user:
            raise PlantwatchError(f"{self.server} has a password but no user. Set `user`.")
        return user, secret

    @property
    def server(self) -> str:
        """The address without its path."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def __str__(self) -> str:
        return f"{self.server}/{self.path}" if self.path else self.server
