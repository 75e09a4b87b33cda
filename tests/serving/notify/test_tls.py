import ssl

import pytest

from tests.projects import command
from tests.servers.certificates import self_signed
from tests.servers.mail import mail_server
from tests.servers.webhook import webhook


@pytest.mark.slow
def test_mail_and_https_go_only_to_a_certificate_that_is_trusted(tmp_path):
    certificate, key = self_signed(tmp_path, "receiver")
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate, key)
    with mail_server(password="p@ss/word", tls=tls) as mail, webhook(tls=tls) as hook:
        urls = (
            mail.url.replace("mailto://127.0.0.1", "mailtos://me:${PASSWORD}@localhost"),
            hook.url.replace("http://127.0.0.1", "https://localhost"),
        )
        env = {"PASSWORD": "p@ss/word"}
        said = command(tmp_path, "plantwatch", "notify", "test", *urls, env=env, status=2)
        assert said.count("certificate verify failed") == 2 and not mail.mails and not hook.requests
        command(
            tmp_path, "plantwatch", "notify", "test", *urls, env=env | {"SSL_CERT_FILE": str(certificate)}
        )
    assert len(mail.mails) == len(hook.events) == 1
