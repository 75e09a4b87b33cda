"""An OPC UA server, in a process of its own so that it can be killed."""

import asyncio
import logging
import pickle
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

USER, PASSWORD = "reader", "c0rrect#h@rse"
NAMESPACE = "urn:test:plant"
PAGE = 100  # values in one answer from the history


class OpcUaServer:
    """Variables stand below Objects at the paths that `write` gives them, such as "Plant/flow".

    A variable's node id is `nsu=NAMESPACE;s=PATH`. With `secure`, the server has the certificate `certificate`,
    encrypts, and needs USER and PASSWORD. It then trusts every client but one whose certificate is named "stranger".
    """

    def __init__(self, folder, secure=False):
        from tests.projects import free_port
        from tests.servers.certificates import self_signed

        self.folder, self.port = folder, free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.certificate, self._key = (
            self_signed(folder, "server", "urn:test:server") if secure else (None, None)
        )
        self._process, self._written = None, []

    def start(self, namespaces=(), forget=False):
        """Start with all that has been written, unless it is to `forget`. `namespaces` come before the plant's."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._written = [] if forget else self._written
        self._ask("start", self.url, self.certificate, self._key, namespaces, self._written)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.communicate()
            self._process = None

    def write(self, readings, history=True):
        """Set values, each as (nanoseconds since 1970, path, value), and then a status's name if it is not Good.

        None is a Bad value. What is written while the server is down is there when it starts.
        """
        changes = [(history, *reading) for reading in readings]
        self._written += changes
        if self._process:
            self._ask("write", changes)

    def write_frame(self, frame, folder="Plant", history=True):
        """Write a table's rows. Times without a zone are taken as UTC."""
        paths = [f"{folder}/{name}" for name in frame.columns]
        rows = zip(frame.index.as_unit("ns").asi8.tolist(), frame.to_numpy(float).tolist(), strict=True)
        cells = [(time, *cell) for time, row in rows for cell in zip(paths, row, strict=True)]
        self.write([(time, path, value if value == value else None) for time, path, value in cells], history)

    def requests(self):
        """The names of the services that clients have called."""
        return self._ask("requests")

    def lose_a_notice(self):
        """The next changes are dropped on their way to each subscriber."""
        self._ask("lose_a_notice")

    def _ask(self, *request):
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


@contextmanager
def opcua_server(secure=False):
    """A running server. It takes some seconds to start, so share it."""
    with tempfile.TemporaryDirectory() as folder:
        server = OpcUaServer(Path(folder), secure)
        try:
            server.start()
            yield server
        finally:
            server.kill()


class _Process:
    """The other side: it runs in the server's process, and answers `_ask`."""

    async def start(self, url, certificate, key, namespaces, changes):
        from asyncua import Server, ua
        from asyncua.server.history import HistoryDict

        self.server, self.history = Server(user_manager=self if certificate else None), HistoryDict(PAGE)
        self.nodes, self.called = {"": self.server.nodes.objects}, set()
        self.server.iserver.history_manager.set_storage(self.history)
        await self.server.init()
        await self.server.set_application_uri("urn:test:server")
        self.server.set_endpoint(url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity], self)
        if certificate:
            await self.server.load_certificate(certificate)
            await self.server.load_private_key(key)
            policies = (
                ua.SecurityPolicyType.Basic256Sha256_Sign,
                ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
            )
            self.server.set_security_policy(list(policies), self)
            self.server.set_identity_tokens([ua.UserNameIdentityToken])
            self.server.set_certificate_validator(self.check_certificate)
        for uri in *namespaces, NAMESPACE:
            self.index = await self.server.register_namespace(uri)
        await self.write(changes)
        await self.server.start()

    def get_user(self, _server, username=None, password=None, certificate=None):
        from asyncua.crypto.permission_rules import User, UserRole

        return User(UserRole.User) if (username, password) == (USER, PASSWORD) else None

    def check_validity(self, _user, service, _body):
        from asyncua import ua

        self.called.add(ua.ObjectIdNames[service.Identifier].partition("Request")[0])
        return True

    async def check_certificate(self, certificate, _description):
        from asyncua import ua
        from asyncua.common.utils import ServiceError

        if "stranger" in certificate.subject.rfc4514_string():
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    async def requests(self):
        return self.called

    async def lose_a_notice(self):
        for subscription in self._subscriptions():
            send = subscription.pub_result_callback

            async def lose(result, request, subscription=subscription, send=send):
                if result.NotificationMessage.NotificationData:
                    subscription.pub_result_callback = send
                    result.NotificationMessage.NotificationData = []
                await send(result, request)

            subscription.pub_result_callback = lose

    async def write(self, changes):
        from datetime import UTC, datetime, timedelta

        from asyncua import ua

        before = None
        for has_history, time, path, value, *status in changes:
            if time != before:
                await self._let_subscribers_catch_up()
            before = time
            code = getattr(
                ua.StatusCodes, status[0] if status else "BadSensorFailure" if value is None else "Good"
            )
            moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time // 1000)
            if isinstance(value, tuple):  # a number with the name of its type
                value = ua.Variant(value[0], ua.VariantType[value[1]])
            data = ua.DataValue(value, ua.StatusCode(code), SourceTimestamp=moment)
            node = (self.nodes.get(path) or await self._add(path, data)).nodeid
            await self.server.write_attribute_value(node, data)
            if has_history:
                await self.history.save_node_value(node, data)

    async def _add(self, path, data=None):
        from asyncua import ua

        above, _, name = path.rpartition("/")
        parent = self.nodes.get(above) or await self._add(above)
        node_id, name = ua.NodeId(path, self.index), ua.QualifiedName(name, self.index)
        if data is None:
            self.nodes[path] = await parent.add_folder(node_id, name)
            return self.nodes[path]
        self.nodes[path] = await parent.add_variable(
            node_id, name, 0.0 if data.Value.Value is None else data.Value
        )
        await self.nodes[path].add_property(self.index, "Limit", 100.0)
        await self.history.new_historized_node(node_id, period=None)
        return self.nodes[path]

    def _subscriptions(self):
        return list(self.server.iserver.subscription_service.subscriptions.values())

    async def _let_subscribers_catch_up(self):
        """This server drops changes silently when a queue is full."""
        for _ in range(500):
            queues = [
                queue for each in self._subscriptions() for queue in each._triggered_datachanges.values()
            ]
            if max(map(len, queues), default=0) < 900:
                return
            await asyncio.sleep(0.02)
        for subscription in self._subscriptions():  # its client has been killed
            subscription._triggered_datachanges.clear()


async def _serve():
    logging.disable()
    process = _Process()
    while await asyncio.to_thread(sys.stdin.buffer.peek, 1):
        name, *arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(await getattr(process, name)(*arguments), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    asyncio.run(_serve())
