"""A mail server."""

import email
import email.policy
from contextlib import contextmanager

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.projects import eventually, free_port


class MailServer:
    """Keeps what it accepts in `mails`. `answer(mail)` gives the reply. With `password`, it needs a login.

    With the context `tls`, it needs STARTTLS.
    """

    def __init__(self, answer=None, password=None, tls=None):
        self.answer, self._password = answer or (lambda mail: "250 OK"), password
        self.port, self.mails = free_port(), []
        self.url = f"mailto://127.0.0.1:{self.port}?from=plantwatch@example.org&to=shift@example.org"
        self._tls, self._controller = tls, None

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        reply = self.answer(mail)
        if reply.startswith("250"):
            self.mails.append(mail)
        return reply

    def start(self):
        def check(server, session, envelope, mechanism, login):
            return AuthResult(success=login.password.decode() == self._password, handled=False)

        login = {"authenticator": check, "auth_require_tls": False} if self._password else {}
        options = login | ({"tls_context": self._tls, "require_starttls": True} if self._tls else {})
        self._controller = Controller(self, hostname="127.0.0.1", port=self.port, ready_timeout=60, **options)
        self._controller.start()

    def kill(self):
        if self._controller:
            self._controller.stop()
            self._controller = None

    def wait_for(self, count):
        """All mails, once there are at least `count`."""
        eventually(lambda: len(self.mails) >= count)
        return self.mails


def text_of(mail):
    return mail.get_body(("plain",)).get_content().replace("\r\n", "\n")


@contextmanager
def mail_server(answer=None, password=None, tls=None):
    server = MailServer(answer, password, tls)
    server.start()
    try:
        yield server
    finally:
        server.kill()
