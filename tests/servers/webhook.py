"""A receiver of webhooks."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.projects import eventually, free_port


class Webhook:
    """Keeps the JSON bodies that it accepts in `events`, and every request in `requests`.

    `answer(body)` gives the status. After `kill`, `start` listens on the same port again. `tls` is a context for HTTPS.
    """

    def __init__(self, answer=None, tls=None):
        self.answer = answer or (lambda body: 200)
        self.port, self.events, self.requests, self.answer_headers = free_port(), [], [], {}
        self.url = f"http://127.0.0.1:{self.port}/hook"
        self._tls, self._server = tls, None

    def start(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                receiver.requests.append({"path": self.path, "headers": self.headers, "body": body})
                status = receiver.answer(body)
                if status < 300:
                    receiver.events.append(body)
                with suppress(ConnectionError):
                    self.send_response(status)
                    for name, value in {"Content-Length": "0", **receiver.answer_headers}.items():
                        self.send_header(name, value)
                    self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def kill(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def wait_for(self, count):
        """All events, once there are at least `count`."""
        eventually(lambda: len(self.events) >= count)
        return self.events


@contextmanager
def webhook(answer=None, tls=None):
    receiver = Webhook(answer, tls)
    receiver.start()
    try:
        yield receiver
    finally:
        receiver.kill()
