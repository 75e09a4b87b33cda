"""The settings of an OPC UA source."""

from typing import Annotated, Literal

from pydantic import Field, SecretStr

from plantwatch.models.core.settings import Settings
from plantwatch.sources.live.address import AsText

FORM = "opc.tcp://HOST:PORT"


class OpcUaSettings(Settings):
    """The keys beside `url`."""

    tags: list[str] | dict[str, str] | None = None
    """The variables to read: paths below Objects, names or node ids, as a list or as `name: variable`. `*` matches
    any characters. By default, all that are numbers or booleans."""
    sampling: str = "1s"
    """How often the server looks for a change."""
    queue: int = Field(1000, gt=0, lt=2**31)
    """How many changes of one tag the server holds until it sends them."""
    keep_uncertain: bool = False
    """Take a value whose quality is Uncertain. By default it is missing, as a Bad one is."""
    security: Literal["auto", "encrypt", "sign", "none"] = "auto"
    """By default, the strongest that the server offers."""
    user: Annotated[str | None, AsText] = None
    """The name to log in with."""
    password: Annotated[SecretStr | None, AsText] = None
    """Its password. A server without security gets it only with `security: none`."""
    server_certificate: str | None = None
    """The server's certificate. No other is accepted. By default, the one that it showed first."""
    certificate: str | None = None
    """The client's certificate, in PEM or DER. By default, one is made."""
    key: str | None = None
    """The private key of `certificate`."""
