"""Certificates and login, with a real server."""

import socket
import stat
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from plantwatch.models.core.errors import PlantwatchError, PlantwatchWarning
from plantwatch.sources.live.base import Reading
from plantwatch.sources.live.opcua.source import open_source
from tests.servers.certificates import self_signed
from tests.servers.opcua import PASSWORD, USER, opcua_server
from tests.sources.live.polling import at, read

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server():
    with opcua_server(secure=True) as running:
        running.write([(at(0), "flow", 1.0)])
        yield running


def connect(server, folder, **options):
    with closing(
        open_source(server.url, {"user": USER, "password": PASSWORD} | options, folder, "")
    ) as source:
        source.open(None)
        assert read(source, 1).readings == [Reading(at(0), "flow", 1)]


def test_the_first_certificate_is_kept_and_no_other_is_accepted(server, tmp_path):
    with pytest.warns(PlantwatchWarning, match="thumbprint [0-9A-F]{40}"):
        connect(server, tmp_path)
    (kept,) = tmp_path.glob(f"operations/connections/*{server.port}.der")
    shown = x509.load_pem_x509_certificate(server.certificate.read_bytes())
    assert kept.read_bytes() == shown.public_bytes(Encoding.DER)
    kept.write_bytes(self_signed(tmp_path, "earlier")[0].read_bytes())
    with pytest.raises(PlantwatchError, match=f"is not the one in {kept}.* remove {kept}"):
        connect(server, tmp_path)


def test_the_client_makes_one_certificate_and_keeps_its_key_private(server, tmp_path, monkeypatch):
    connect(server, tmp_path, server_certificate=str(server.certificate))
    folder = tmp_path / "operations" / "connections"
    made = (folder / "opcua-client.der").read_bytes()
    assert stat.S_IMODE((folder / "opcua-client-key.pem").stat().st_mode) == 0o600
    assert (tmp_path / "operations" / ".gitignore").read_text() == "*\n"
    assert x509.load_der_x509_certificate(made).not_valid_after_utc > datetime.now(UTC) + timedelta(days=3650)
    monkeypatch.setattr(socket, "gethostname", lambda: "renamed")
    connect(server, tmp_path, server_certificate=str(server.certificate), security="sign")
    assert (folder / "opcua-client.der").read_bytes() == made


def test_a_wrong_password_or_certificate_is_named(server, tmp_path, capfd):
    own, key = map(str, self_signed(tmp_path, "own", "urn:own"))
    stranger, strangers_key = map(str, self_signed(tmp_path, "stranger", "urn:stranger"))
    no_uri, its_key = map(str, self_signed(tmp_path, "plain"))
    right = {"server_certificate": str(server.certificate), "certificate": own, "key": key}
    connect(server, tmp_path, **right)
    for wrong, named in [
        ({"password": "wr0ng-secret"}, "refused the user 'reader' with this password"),
        ({"user": None, "password": None}, "without a login"),
        ({"server_certificate": own}, "certificate of opc.tcp.* is not the one in .*own.pem"),
        ({"server_certificate": key}, "server_certificate: .* is not a certificate"),
        ({"server_certificate": "absent.der"}, "server_certificate: there is no file"),
        ({"certificate": stranger, "key": strangers_key}, "refused the certificate .*stranger.pem"),
        ({"certificate": no_uri, "key": its_key}, "has no URI"),
        ({"key": strangers_key}, "does not belong"),
        ({"key": own}, "not a private key"),
        ({"key": None}, "go together"),
        (dict.fromkeys(right) | {"security": "none"}, "It offers encrypt, sign"),
    ]:
        with pytest.raises(PlantwatchError, match=named) as raised:
            connect(server, tmp_path, **right | wrong)
        assert "wr0ng-secret" not in str(raised.value)
    assert capfd.readouterr().err == ""
