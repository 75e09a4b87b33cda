"""An HTTP proxy in front of a test's own server, which fails the requests that the test picks."""

import threading
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Proxy:
    """`fails(number, request)` picks those that get a 503. They reach the server first if `loses_answers`.

    `requests` has each one's method and path since the last `fail`.
    """

    def __init__(self):
        self.url, self._lock = "", threading.Lock()
        self.fail(lambda *_: False)

    def fail(self, fails, loses_answers=False):
        self.fails, self.loses_answers, self.requests = fails, loses_answers, []

    def mend(self):
        self.fail(lambda *_: False)

    def is_failing(self, request):
        with self._lock:
            self.requests.append(request)
            return self.fails(len(self.requests) - 1, request)


@contextmanager
def proxy_to(port):
    proxy = Proxy()

    class Handler(BaseHTTPRequestHandler):
        def body(self):
            if "Transfer-Encoding" not in self.headers:
                return self.rfile.read(int(self.headers.get("Content-Length", 0)))
            chunks = []  # an empty file is sent this way
            while chunks[-1:] != [b""]:
                chunks.append(self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2])
            return b"".join(chunks)

        def forward(self):
            body = self.body()
            del self.headers["Transfer-Encoding"]
            is_failing = proxy.is_failing(f"{self.command} {self.path}")
            if not is_failing or proxy.loses_answers:
                with closing(HTTPConnection("127.0.0.1", port)) as server:
                    server.request(self.command, self.path, body, dict(self.headers))
                    answer = server.getresponse()
                    status, kind, content = answer.status, answer.getheader("Content-Type"), answer.read()
            if is_failing:
                status, kind, content = 503, "text/html", b"<h1>Service Unavailable</h1>"
            with suppress(ConnectionError):
                self.send_response(status)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = forward

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        proxy.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield proxy
        finally:
            server.shutdown()
