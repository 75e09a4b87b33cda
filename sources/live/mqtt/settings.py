"""The settings of an MQTT source."""

from typing import Annotated, Literal
from urllib.parse import unquote

from pydantic import Field, SecretStr

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.settings import Settings
from plantwatch.sources.live.address import Address, AsText

FORM = "mqtt://HOST:PORT/TOPIC"


class MqttSettings(Settings):
    """The keys beside `url`."""

    topics: list[str] = Field(default_factory=list)
    """Further topics, beside the one in the address."""
    tags: list[str] | dict[str, str] | None = None
    """The sensors to take, as a list or as `name: name in the messages`. By default, all."""
    name_by_topic: bool = False
    """Put the topic, or the Sparkplug node and device, before each name."""
    time: str | None = None
    """The key that holds the time, or `arrival` to use this machine's clock. By default it is `time`, `timestamp`,
    `ts` or `datetime`."""
    on_change: bool | None = None
    """Whether a value stands until the next. By default it does, except in JSON objects with a key per sensor.
    Unless this is set, it also ends when a topic that was regular falls silent."""
    user: Annotated[str | None, AsText] = None
    """The name to log in with."""
    password: Annotated[SecretStr | None, AsText] = None
    """Its password."""
    ca: str | None = None
    """For `mqtts://`, the certificate that signed the broker's. By default, those that the system trusts."""
    certificate: str | None = None
    """The client's certificate, if the broker asks for one."""
    key: str | None = None
    """The private key of `certificate`."""
    client_id: str | None = Field(default=None, min_length=1)
    """The name under which the broker queues messages. By default it is made from the project and the source."""
    version: Annotated[Literal["auto", "5", "3.1.1"], AsText] = "auto"
    """The version of MQTT."""
    max_bytes: int = Field(default=2**20, gt=0)
    """A larger message is skipped."""


def topic_filters(address: Address, settings: MqttSettings) -> list[str]:
    """The topics to subscribe to, checked by the rules of MQTT."""
    topics = [unquote(address.path), *settings.topics] if address.path else settings.topics
    if not topics:
        raise PlantwatchError(f"{address} names no topic. Write it as {FORM}, where # stands for all topics.")
    for topic in topics:
        levels = topic.split("/")
        is_mixed = any(len(level) > 1 and {"#", "+"} & set(level) for level in levels)
        if not topic or "\0" in topic or is_mixed or "#" in levels[:-1]:
            raise PlantwatchError(
                f"The topic '{topic}' is not valid. + stands for one whole level, and # for all the last levels, "
                "as in plant/+/flow or plant/#."
            )
    return list(dict.fromkeys(topics))
