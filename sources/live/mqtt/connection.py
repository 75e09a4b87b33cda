"""One connection to an MQTT broker: TLS, login and the choice of the protocol's version."""

import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.local_files import named_file
from plantwatch.sources.live.mqtt.settings import MqttSettings

TIMEOUT_SECONDS, KEEPALIVE_SECONDS = 10, 20
SESSION_SECONDS = 7 * 86_400  # MQTT 5 keeps no session without this
# Messages are acknowledged only once they are stored. Unless the client asks for more, which it can only do in
# MQTT 5, mosquitto stops after 20 that are not acknowledged.
RECEIVE_MAXIMUM = 65_535

_LOGIN_REFUSED = ("Bad user name or password", "Not authorized", "Bad authentication method", "Banned")
_Receiver = Callable[[MQTTMessage], None] | None


class _NoAnswerError(ConnectionError):
    """The broker hung up, as some do on a version of MQTT that they do not know."""


class Broker:
    """Makes connections. It raises `PlantwatchError` for a wrong setting, and `OSError` for what may pass."""

    def __init__(self, address: Address, settings: MqttSettings, folder: Path) -> None:
        self.address = address
        self.user, self.password = address.login(settings.user, settings.password)
        self._version = settings.version
        self._tls = _tls_context(address, settings, folder)

    def connect(self, client_id: str, persistent: bool, receive: _Receiver = None) -> tuple[Client, bool]:
        """Log in. Returns the client, and whether the broker had kept its session."""
        if self._version == "auto":
            with suppress(_NoAnswerError):
                return self._connect(True, client_id, persistent, receive)
        return self._connect(self._version == "5", client_id, persistent, receive)

    def _connect(
        self, is_five: bool, client_id: str, persistent: bool, receive: _Receiver
    ) -> tuple[Client, bool]:
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if is_five else not persistent,
            protocol=MQTTProtocolVersion.MQTTv5 if is_five else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if self.user:
            client.username_pw_set(self.user, self.password)
        if self._tls:
            client.tls_set_context(self._tls)
        answers: list[Any] = []
        notes: list[str] = []  # paho reports a TLS alert in its log only
        client.on_connect = lambda _client, _data, flags, reason, _properties: answers.append((flags, reason))
        client.on_log = lambda _client, _data, _level, text: notes.append(text)
        if receive:
            client.on_message = lambda _client, _data, message: receive(message)
        try:
            self._dial(client, _session_arguments(persistent) if is_five else {})
            run_until(client, answers)
            self._check_answer(answers, notes)
        except BaseException:
            hang_up(client)
            raise
        client.on_log = None
        return client, answers[0][0].session_present

    def _dial(self, client: Client, arguments: dict[str, Any]) -> None:
        try:
            client.connect(self.address.host, self.address.port, KEEPALIVE_SECONDS, **arguments)
        except ssl.SSLCertVerificationError as error:
            raise PlantwatchError(
                f"The certificate of {self.address.server} is not trusted: {error.verify_message.rstrip('.')}. "
                "Set `ca` to the certificate that signed it, and use the host name that it was made for."
            ) from None
        except (ssl.SSLError, ConnectionResetError) as error:
            if not self._tls:
                raise
            self._check_alerts([str(error)])
            raise ConnectionError("it does not answer in TLS. If it has none, use mqtt://") from None

    def _check_answer(self, answers: list[Any], notes: list[str]) -> None:
        if not answers:
            self._check_alerts(notes)
            cure = "ask for a client `certificate`" if self._tls else "need TLS, with mqtts://"
            raise _NoAnswerError(f"it did not answer the login. It may {cure}")
        reason = answers[0][1]
        if reason == "Unsupported protocol version":
            raise _NoAnswerError("it does not know this `version` of MQTT")
        if str(reason) in _LOGIN_REFUSED:
            who = f"the user '{self.user}' with this password" if self.user else "a client without a login"
            raise PlantwatchError(f"{self.address.server} refused {who}. Check `user` and `password`.")
        if reason == "Client identifier not valid":
            raise PlantwatchError(f"{self.address.server} refused the client's id. Set another `client_id`.")
        if reason.is_failure:
            raise ConnectionError(f"it answered '{reason}'")

    def _check_alerts(self, notes: list[str]) -> None:
        if any("alert" in note and ("certificate" in note or "unknown ca" in note) for note in notes):
            raise PlantwatchError(
                f"{self.address.server} wants a client certificate that it trusts. Check `certificate` and `key`."
            )


def run_until(client: Client, answers: list[Any]) -> None:
    """Serve the connection until a callback has added to `answers`, or it ends, or nothing comes in time."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not answers and time.monotonic() < deadline and not client.loop(0.2):
        pass


def hang_up(client: Client) -> None:
    client.disconnect()
    if connection := client.socket():
        connection.close()


def _session_arguments(persistent: bool) -> dict[str, Any]:
    properties = Properties(PacketTypes.CONNECT)
    properties.ReceiveMaximum = RECEIVE_MAXIMUM
    properties.SessionExpiryInterval = SESSION_SECONDS if persistent else 0
    return {"clean_start": not persistent, "properties": properties}


def _tls_context(address: Address, settings: MqttSettings, folder: Path) -> ssl.SSLContext | None:
    given = {"ca": settings.ca, "certificate": settings.certificate, "key": settings.key}
    files = {name: named_file(folder, path, name) for name, path in given.items() if path}
    if address.scheme != "mqtts":
        if files:
            raise PlantwatchError(f"`{next(iter(files))}` is for TLS. Begin the address with mqtts://.")
        return None
    if "key" in files and "certificate" not in files:
        raise PlantwatchError("`key` needs its `certificate`.")
    try:
        context = ssl.create_default_context(cafile=files.get("ca"))
    except ssl.SSLError:
        raise PlantwatchError(f"ca: {files['ca']} is not a certificate in PEM format.") from None
    if "certificate" in files:
        try:  # without a password, OpenSSL would ask for one on the terminal
            context.load_cert_chain(files["certificate"], files.get("key"), password="")
        except ssl.SSLError:
            raise PlantwatchError(
                f"certificate: {files['certificate']} cannot be used with this `key`. They must belong together, "
                "in PEM format and without a password."
            ) from None
    return context
