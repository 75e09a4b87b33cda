"""One connection to an OPC UA server: the choice of an endpoint, its security, and the login."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import security_policies

from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.core.secrets import hide
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.opcua.certificates import ClientCertificate, ServerTrust, client_certificate
from plantwatch.sources.live.opcua.settings import OpcUaSettings

TIMEOUT_SECONDS, CLOSING_SECONDS = 20, 3
SESSION_SECONDS = 60  # a PLC has few sessions, and keeps that of a killed client for this long

_MODES = {
    ua.MessageSecurityMode.None_: "none",
    ua.MessageSecurityMode.Sign: "sign",
    ua.MessageSecurityMode.SignAndEncrypt: "encrypt",
}
_POLICIES = {  # the weakest first
    policy.URI: policy
    for policy in (
        security_policies.SecurityPolicyNone,
        security_policies.SecurityPolicyBasic128Rsa15,
        security_policies.SecurityPolicyBasic256,
        security_policies.SecurityPolicyBasic256Sha256,
        security_policies.SecurityPolicyAes128Sha256RsaOaep,
        security_policies.SecurityPolicyAes256Sha256RsaPss,
    )
}
_LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_CERTIFICATE_REFUSED = ("BadCertificate", "BadSecurityChecksFailed")

# asyncua logs a traceback for each failure that it also raises.
logging.getLogger("asyncua").addHandler(logging.NullHandler())
logging.getLogger("asyncua").propagate = False


class Server:
    """Makes connections. It raises `PlantwatchError` for a wrong setting; any other error may pass."""

    def __init__(
        self, address: Address, settings: OpcUaSettings, folder: Path, warn: Callable[[str], None]
    ) -> None:
        self.address, self._settings, self._folder, self._warn = address, settings, folder, warn
        self._user, self._password = address.login(settings.user, settings.password)
        if bool(settings.certificate) != bool(settings.key):
            raise PlantwatchError(
                "`certificate` and `key` go together. Set both, or neither to have them made."
            )
        if settings.security == "none" and (settings.certificate or settings.server_certificate):
            raise PlantwatchError("`security: none` uses no certificates. Remove it, or remove them.")
        self._trust = ServerTrust(address, settings, folder)
        self._own = client_certificate(settings, folder) if settings.certificate else None

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[Client]:
        client = Client(str(self.address), TIMEOUT_SECONDS, watchdog_intervall=TIMEOUT_SECONDS)
        client.name = client.description = "plantwatch"
        client.session_timeout = SESSION_SECONDS * 1000
        try:
            await self._log_in(client, self._choose(await client.connect_and_get_server_endpoints()))
            yield client
        finally:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), CLOSING_SECONDS)
            client.disconnect_socket()

    def explain(self, error: Exception, was_connected: bool = False) -> str:
        """A sentence for a failure."""
        if isinstance(error, PlantwatchError):
            return str(error)
        if isinstance(error, ua.UaStatusCodeError):
            cause = f"it answered {status_name(error.code)}"
        elif isinstance(error, ConnectionRefusedError):
            cause = "the connection was refused"
        elif isinstance(error, TimeoutError):
            cause = "it does not answer"
        else:
            cause = getattr(error, "strerror", None) or str(error) or repr(error)
        if was_connected:
            return hide(f"The connection to {self.address} was lost: {cause}.")
        return hide(f"{self.address} cannot be reached: {cause}.")

    def _choose(self, endpoints: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        usable = [
            endpoint
            for endpoint in endpoints
            if endpoint.SecurityMode in _MODES
            and endpoint.SecurityPolicyUri in _POLICIES
            and (endpoint.EndpointUrl or "").startswith("opc.tcp")
        ]
        wanted = self._settings.security
        offered = sorted({_MODES[endpoint.SecurityMode] for endpoint in usable})
        fitting = [endpoint for endpoint in usable if wanted in ("auto", _MODES[endpoint.SecurityMode])]
        if not fitting:
            raise PlantwatchError(
                f"{self.address} does not offer `security: {wanted}`. It offers {listed(offered) or 'nothing known'}."
            )
        if wanted == "auto" and offered == ["none"] and self._trust.is_known:
            raise PlantwatchError(
                f"{self.address} offers no security, so its certificate cannot be checked. "
                f"If that is as it should be, {self._trust.cure}."
            )
        strength = list(_POLICIES)
        return max(
            fitting, key=lambda each: (each.SecurityMode, strength.index(each.SecurityPolicyUri or ""))
        )

    async def _log_in(self, client: Client, endpoint: ua.EndpointDescription) -> None:
        own = theirs = None
        if endpoint.SecurityMode != ua.MessageSecurityMode.None_:
            theirs = self._trust.check(endpoint.ServerCertificate)
            own = self._own = self._own or client_certificate(self._settings, self._folder)
            client.application_uri = own.uri
            policy = _POLICIES[endpoint.SecurityPolicyUri or ""]
            await client.set_security(policy, own.certificate, own.key, None, theirs, endpoint.SecurityMode)
        elif self._password and self._settings.security != "none":
            # The password would go in clear, or be encrypted for whoever has answered.
            raise PlantwatchError(
                f"{self.address} offers no security, so others could read the password. "
                "To send it all the same, set `security: none`."
            )
        if self._user:
            client.set_user(self._user)
            client.set_password(self._password or "")
        try:
            await client.connect()
        except ua.UaStatusCodeError as error:
            self._name_refusal(status_name(error.code), own)
            raise
        if theirs and not self._trust.is_known:
            self._warn(self._trust.keep(theirs))

    def _name_refusal(self, status: str, own: ClientCertificate | None) -> None:
        if status in _LOGIN_REFUSED:
            who = f"the user '{self._user}' with this password" if self._user else "a client without a login"
            raise PlantwatchError(f"{self.address} refused {who} ({status}). Check `user` and `password`.")
        if own and status.startswith(_CERTIFICATE_REFUSED):
            raise PlantwatchError(
                f"{self.address} refused the certificate {own.file} ({status}). Add it to the server's trusted "
                "certificates, or name another with `certificate` and `key`."
            )


def status_name(code: int) -> str:
    return str(ua.StatusCode(code & 0xFFFF_0000).name)
