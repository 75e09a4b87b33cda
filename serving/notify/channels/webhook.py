"""The JSON webhook: each event as `watch` prints it, one in each request."""

import json
import re
import ssl
from collections.abc import Mapping
from functools import cache
from typing import Any

import httpx

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.serving.notify.channels.base import Blame, DeliveryError, Parcel, Sender
from plantwatch.serving.notify.channels.privacy import public_name, scrubbed, urls_unlogged

TIMEOUT_SECONDS = 10
MAX_RETRY_AFTER = 600

_BUSY = {408, 425, 429, 502, 503, 504}
_BAD_EVENT = {400, 409, 413, 415, 422}
_CURES = {
    **dict.fromkeys((401, 403), " Check the password or token."),
    **dict.fromkeys((404, 405, 410), " Check the path in the URL."),
    **dict.fromkeys((301, 302, 303, 307, 308), " Give the URL to which it redirects."),
}


class Webhook(Sender):
    """A URL that takes JSON."""

    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        try:
            self._url = httpx.URL(url)
            is_valid = re.fullmatch(r"[\w.:-]+", self._url.host) and 0 < (self._url.port or 80) < 65536
        except (httpx.InvalidURL, ValueError):
            is_valid = False
        if not is_valid:
            raise PlantwatchError(
                "its host or port is not valid. In a password, write @ as %40 and / as %2F."
            )
        for name, value in headers.items():
            if not re.fullmatch(r"[A-Za-z0-9_-]+", name) or not re.fullmatch(r"[!-~]([ -~]*[!-~])?", value):
                raise PlantwatchError("a header's name or value has a character that HTTP does not allow.")
        self.name, self._text = public_name(url), url
        self._headers = {"Content-Type": "application/json", "User-Agent": "plantwatch", **headers}

    def send(self, parcel: Parcel) -> None:
        for logged in parcel.events:
            self.post(logged.event)

    def post(self, body: Any) -> None:
        """Raises `DeliveryError` unless the answer is a success. The answer's body is not read."""
        uses_proxy = self._url.host not in ("localhost", "127.0.0.1", "::1")
        try:
            with (
                urls_unlogged(),
                httpx.Client(verify=_certificates(), timeout=TIMEOUT_SECONDS, trust_env=uses_proxy) as client,
                client.stream("POST", self._url, content=json.dumps(body), headers=self._headers) as answer,
            ):
                status, retry_after = answer.status_code, answer.headers.get("Retry-After", "")
        except httpx.TimeoutException:
            raise DeliveryError(f"It did not answer within {TIMEOUT_SECONDS} s.") from None
        except httpx.HTTPError as error:
            cause = scrubbed(str(error), self._text).rstrip(".") or type(error).__name__
            raise DeliveryError(f"The connection failed: {cause}.") from None
        if not httpx.codes.is_success(status):
            blame: Blame = "receiver" if status in _BUSY else "event" if status in _BAD_EVENT else "unknown"
            said = f"It answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
            wait = min(float(retry_after), MAX_RETRY_AFTER) if retry_after.isdecimal() else 0.0
            raise DeliveryError(f"{said}.{_CURES.get(status, '')}", blame, wait)


@cache
def _certificates() -> ssl.SSLContext:
    """Those that this machine trusts, which may include the plant's own authority. Loading them is slow."""
    return ssl.create_default_context()
