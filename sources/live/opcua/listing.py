"""Lists the variables that a server has, for `plantwatch tags`."""

import asyncio
from pathlib import Path
from typing import Any

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.base import ListedTag
from plantwatch.sources.live.opcua.connection import Server
from plantwatch.sources.live.opcua.settings import FORM, OpcUaSettings
from plantwatch.sources.live.opcua.tags import find_tags, lasting_id, read
from plantwatch.sources.live.opcua.values import reading_of


def list_tags(url: str, options: dict[str, Any], folder: Path, patterns: list[str]) -> list[ListedTag]:
    """The numeric variables that match `patterns`, or all of them, whatever the setting `tags` says."""
    settings = OpcUaSettings.parse(options)
    server = Server(Address.parse(url, FORM), settings, folder, warn)
    try:
        return asyncio.run(_list(server, patterns, settings.keep_uncertain))
    except Exception as error:  # asyncua has no common base for its errors
        raise PlantwatchError(server.explain(error)) from None


async def _list(server: Server, patterns: list[str], keep_uncertain: bool) -> list[ListedTag]:
    async with server.connected() as client:
        tags = await find_tags(client, patterns or None, str(server.address))
        namespaces, values = await client.get_namespace_array(), await read(client, tags)
    listed = []
    for tag, data in zip(tags, values, strict=True):
        reading = reading_of(tag.name, data, 0, keep_uncertain)
        value = reading.value if reading else None
        listed.append(ListedTag(tag.name, value, tag.place, lasting_id(tag.node, namespaces)))
    return listed
