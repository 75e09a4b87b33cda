"""Mail and chat, through apprise."""

import logging

import apprise

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.serving.notify.channels.base import DeliveryError, Parcel, Sender
from plantwatch.serving.notify.channels.privacy import public_name, scheme_of, scrubbed, urls_unlogged
from plantwatch.serving.notify.messages import message_of, summary_of

MAX_CAUSE = 300
TIMEOUT_SECONDS = 15  # with apprise's own 4 s, a slow service would get each message again and again

_TYPES = {"critical": "failure", "warning": "warning", "info": "info"}


class People(Sender):
    is_for_people = True

    def __init__(self, url: str) -> None:
        # apprise logs URLs with their tokens. It says why a mail failed only at the level DEBUG.
        library_log = logging.getLogger("apprise")
        library_log.propagate = False
        library_log.setLevel(logging.DEBUG)
        self.name, self._url = public_name(url), url
        self._is_mail = scheme_of(url) in ("mailto", "mailtos")
        asset = apprise.AppriseAsset(app_id="plantwatch", app_desc="plantwatch")
        service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None or (self._is_mail and not getattr(service, "targets", None)):
            raise PlantwatchError(
                "apprise does not know this service, or a part of the URL is missing. A URL looks like "
                "https://HOST/PATH, alertmanager://HOST:9093 or mailto://HOST:25?from=ADDRESS&to=ADDRESS."
            )
        service.socket_read_timeout = max(service.socket_read_timeout, TIMEOUT_SECONDS)
        self._apprise = apprise.Apprise(service, asset=asset)

    def send(self, parcel: Parcel) -> None:
        events, console = parcel.events, parcel.console
        message = message_of(events[0], console) if len(events) == 1 else summary_of(events, console)
        with urls_unlogged():
            result = self._apprise.notify(
                "\n\n".join(filter(None, [message.text, message.link, parcel.footer])),
                message.title,
                _TYPES[message.severity],
                body_format="text",  # mail would otherwise be HTML, with a sensor's name taken as markup
                log_level=logging.DEBUG,
            )
        if not result:  # it never raises
            said = [
                entry.message.replace("Socket Exception: ", "").rstrip(".")
                for entry in result.logs()
                if entry.level in ("WARNING", "ERROR")
                or (self._is_mail and entry.message.startswith("Socket Exception"))
            ]
            cause = ": ".join(dict.fromkeys(said)) or "apprise gives no reason"
            is_down = "connection error" in cause.lower()
            text = " ".join(scrubbed(cause, self._url).split())[:MAX_CAUSE]
            raise DeliveryError(f"{text}.", "receiver" if is_down else "unknown")
