"""The client's own certificate, and the one that it expects of the server."""

import socket
from dataclasses import dataclass, field
from pathlib import Path

from asyncua.crypto import cert_gen, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.serialization import load_der_private_key, load_pem_private_key
from cryptography.x509.oid import ExtendedKeyUsageOID
from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import replacing
from plantwatch.sources.live.address import Address
from plantwatch.sources.live.local_files import kept_file, make_room_for, named_file
from plantwatch.sources.live.opcua.settings import OpcUaSettings

VALID_DAYS = 20 * 365  # a new certificate would have to be trusted again at the server

_DER = serialization.Encoding.DER


@dataclass(frozen=True)
class ClientCertificate:
    file: Path
    certificate: bytes
    key: bytes = field(repr=False)
    uri: str
    """A server refuses a client whose application URI is not the one in its certificate."""


def client_certificate(settings: OpcUaSettings, folder: Path) -> ClientCertificate:
    """The certificate that the settings name, or else the project's own, which is made once."""
    if settings.certificate and settings.key:
        file = named_file(folder, settings.certificate, "certificate")
        key_file = named_file(folder, settings.key, "key")
    else:
        file, key_file = kept_file(folder, "opcua-client.der"), kept_file(folder, "opcua-client-key.pem")
        make_room_for(file)
        with FileLock(file.with_suffix(".lock")):
            if not (file.exists() and key_file.exists()):
                _make(file, key_file)
    certificate, content = _load(file, "certificate"), key_file.read_bytes()
    try:
        key = (load_pem_private_key if b"-----BEGIN" in content else load_der_private_key)(content, None)
    except (ValueError, TypeError):
        raise PlantwatchError(
            f"key: {key_file} is not a private key in PEM or DER, without a password."
        ) from None
    if key.public_key() != certificate.public_key():
        raise PlantwatchError(f"key: {key_file} does not belong to the certificate {file}.")
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (x509.ExtensionNotFound, IndexError):
        raise PlantwatchError(
            f"certificate: {file} has no URI among its alternative names, and OPC UA needs one."
        ) from None
    key_bytes = key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return ClientCertificate(file, certificate.public_bytes(_DER), key_bytes, uri)


class ServerTrust:
    """Trusts the certificate that the settings name. Without one it trusts the first that it sees, as SSH does."""

    def __init__(self, address: Address, settings: OpcUaSettings, folder: Path) -> None:
        self._server, self._is_named = address.server, bool(settings.server_certificate)
        if settings.server_certificate:
            self._file = named_file(folder, settings.server_certificate, "server_certificate")
        else:
            self._file = kept_file(folder, f"opcua-{address.host}-{address.port}.der")

    @property
    def is_known(self) -> bool:
        return self._file.exists()

    @property
    def cure(self) -> str:
        """What to do if the server has changed for a good reason."""
        return "correct `server_certificate`" if self._is_named else f"remove {self._file}"

    def check(self, offered: bytes | None) -> bytes:
        """The server's own certificate, out of the chain that it has `offered`."""
        try:
            certificate = uacrypto.x509_from_der(offered)
        except ValueError:
            certificate = None
        if certificate is None:
            raise PlantwatchError(f"{self._server} shows no certificate that can be read.")
        if self.is_known and certificate != _load(self._file, "server_certificate"):
            raise PlantwatchError(
                f"The certificate of {self._server} is not the one in {self._file}. Its thumbprint is "
                f"{_thumbprint(certificate)}. If that is the server's new one, {self.cure}."
            )
        return bytes(certificate.public_bytes(_DER))

    def keep(self, certificate: bytes) -> str:
        """Trust this certificate from now on. Returns a sentence that says so."""
        make_room_for(self._file)
        with replacing(self._file) as draft:
            draft.write_bytes(certificate)
        return (
            f"{self._server} showed a certificate with the thumbprint {_thumbprint(_load(self._file, 'kept'))}. "
            "No other is accepted from now on. Compare it with the server's, or set `server_certificate`."
        )


def _make(file: Path, key_file: Path) -> None:
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    names = [x509.UniformResourceIdentifier(f"urn:{host}:plantwatch"), x509.DNSName(host)]
    key, uses = cert_gen.generate_private_key(), [ExtendedKeyUsageOID.CLIENT_AUTH]
    made = cert_gen.generate_self_signed_app_certificate(key, "plantwatch", {}, names, uses, VALID_DAYS)
    with replacing(key_file) as draft:
        draft.touch(0o600)
        draft.write_bytes(cert_gen.dump_private_key_as_pem(key))
    with replacing(file) as draft:
        draft.write_bytes(made.public_bytes(_DER))


def _load(file: Path, setting: str) -> x509.Certificate:
    content = file.read_bytes()
    try:
        if b"-----BEGIN" in content:
            return x509.load_pem_x509_certificate(content)
        return x509.load_der_x509_certificate(content)
    except ValueError:
        raise PlantwatchError(f"{setting}: {file} is not a certificate in PEM or DER format.") from None


def _thumbprint(certificate: x509.Certificate) -> str:
    """OPC UA servers list certificates by their SHA-1."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()
