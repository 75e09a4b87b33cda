"""Who may use the console: the token, sessions, and the allowed hosts and origins.

Without a token the console listens on loopback only, and answers only as localhost or as its `--url`. A login lasts
30 days, or until the token changes. Another site's page cannot make a browser write to the console.
"""

import hmac
import time
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.requests import Request

from plantwatch.sources.live.address import is_loopback

TOKEN_VARIABLE = "PLANTWATCH_TOKEN"
SESSION_SECONDS = 30 * 86_400


@dataclass(frozen=True)
class Access:
    token: str | None = None
    public_url: str | None = None
    """The console's address as its users reach it, if that differs from where it listens."""

    def is_token(self, text: str) -> bool:
        return self.token is not None and _are_equal(text, self.token)

    def admits(self, request: Request) -> bool:
        """Whether the request has the token or a session, or needs neither."""
        if self.token is None:
            return True
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.is_token(given.strip())
        expires, _, signature = request.cookies.get(session_cookie(request), "").partition(".")
        return _are_equal(signature, self._signature(expires)) and int(expires) > time.time()

    def new_session(self) -> str:
        """A cookie's value: its end, signed with the token. So a new token ends every session."""
        expires = str(int(time.time()) + SESSION_SECONDS)
        return f"{expires}.{self._signature(expires)}"

    def knows_host(self, request: Request) -> bool:
        """Without a token, only this machine's names are answered. That stops DNS rebinding."""
        if self.token is not None:
            return True
        try:
            host = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
        except ValueError:
            return False
        return is_loopback(host) or host == urlsplit(self.public_url or "").hostname

    def is_cross_site(self, request: Request) -> bool:
        """Whether a browser sent this for another site's page. Programs send neither header."""
        if site := request.headers.get("sec-fetch-site"):
            return site not in ("same-origin", "none")
        origin = request.headers.get("origin", "").lower()
        own = (request.headers.get("host", "").lower(), urlsplit(self.public_url or "").netloc.lower())
        return bool(origin) and origin.partition("://")[2] not in filter(None, own)

    def _signature(self, expires: str) -> str:
        return hmac.new((self.token or "").encode(), f"session {expires}".encode(), "sha256").hexdigest()


def session_cookie(request: Request) -> str:
    """The cookie's name. It has the port, because browsers share cookies among the ports of a host."""
    return f"plantwatch-session-{(request.scope.get('server') or ('', ''))[1]}"


def _are_equal(given: str, wanted: str) -> bool:
    """A comparison whose time does not tell how much was right."""
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())
