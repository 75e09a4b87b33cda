"""Serves a simulated plant over OPC UA, with its history. It has no security, and its values are read-only."""

import logging
import socket
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime

import pandas as pd
from asyncua import Server, ua
from asyncua.server.history import HistoryStorageInterface
from asyncua.sync import ThreadLoop

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.live.address import Address
from plantwatch.sources.simulated.paced import Row

NAMESPACE, FOLDER = "urn:plantwatch:water-plant", "WaterPlant"
SWITCHES = ("P101_RUN",)


class _History(HistoryStorageInterface):
    """Answers from the plant's columns. asyncua's own storage searches all of a tag's values for each page."""

    def __init__(self, readings: pd.DataFrame) -> None:
        super().__init__()
        self.times: list[datetime] = list(readings.index.to_pydatetime())
        self.columns: dict[str, list[float]] = readings.to_dict("list")

    async def init(self) -> None:
        """There is nothing to open."""

    async def stop(self) -> None:
        """There is nothing to close."""

    def value(self, sensor: str, row: int) -> ua.DataValue:
        number = self.columns[sensor][row]
        return ua.DataValue(
            ua.Variant(bool(number) if sensor in SWITCHES else number), SourceTimestamp=self.times[row]
        )

    async def read_node_history(
        self, node_id: ua.NodeId, start: datetime | None, end: datetime | None, nb_values: int
    ) -> tuple[list[ua.DataValue], datetime | None]:
        if node_id.Identifier not in self.columns:
            return [], None
        start, end = (None if moment == ua.get_win_epoch() else moment for moment in (start, end))
        is_backwards = start is None or (end is not None and start > end)
        low, high = (end, start) if start and is_backwards else (start, end)
        first = bisect_left(self.times, low) if low else 0
        rows = range(first, bisect_right(self.times, high) if high else len(self.times))
        rows = rows[:: -1 if is_backwards else 1][: nb_values or None]
        most = self.max_history_data_response_size
        values = [self.value(node_id.Identifier, row) for row in rows[:most]]
        return values, self.times[rows[most]] if len(rows) > most else None


class _PlantServer:
    def __init__(self, history: pd.DataFrame) -> None:
        self._server, self._history = Server(), _History(history)
        self._nodes: dict[str, ua.NodeId] = {}

    async def start(self, address: Address) -> None:
        server = self._server
        server.iserver.history_manager.set_storage(self._history)
        await server.init()
        server.set_endpoint(str(address))
        server.set_server_name("plantwatch's simulated water plant")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        index = await server.register_namespace(NAMESPACE)
        folder = await server.nodes.objects.add_folder(
            ua.NodeId(FOLDER, index), ua.QualifiedName(FOLDER, index)
        )
        for sensor in self._history.columns:
            self._nodes[sensor], value = ua.NodeId(sensor, index), self._history.value(sensor, -1)
            node = await folder.add_variable(
                self._nodes[sensor], ua.QualifiedName(sensor, index), value.Value
            )
            await server.write_attribute_value(node.nodeid, value)
            await node.write_attribute(ua.AttributeIds.Historizing, ua.DataValue(True))
            for level in ua.AttributeIds.AccessLevel, ua.AttributeIds.UserAccessLevel:
                await node.set_attr_bit(level, ua.AccessLevel.HistoryRead)
        await server.start()

    async def add(self, row: Row) -> None:
        self._history.times.append(row.time.to_pydatetime())
        for sensor, number in row.values.items():
            self._history.columns[sensor].append(number)
        for sensor, node in self._nodes.items():
            await self._server.write_attribute_value(node, self._history.value(sensor, -1))

    async def stop(self) -> None:
        await self._server.stop()


@contextmanager
def opcua_output(address: Address, history: pd.DataFrame) -> Iterator[Callable[[Row], None]]:
    """Listen at `address`. Yields the function that takes each new row."""
    # asyncua logs a traceback for each client that is killed.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    try:  # asyncua takes seconds to get as far
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        socket.create_server((address.host, address.port), family=family).close()
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise PlantwatchError(
            f"The plant cannot be served at {address}: {cause}. Give --serve another address."
        ) from None
    server = _PlantServer(history)
    with ThreadLoop(timeout=None) as loop:
        loop.post(server.start(address))
        try:
            yield lambda row: loop.post(server.add(row))
        finally:
            loop.post(server.stop())
