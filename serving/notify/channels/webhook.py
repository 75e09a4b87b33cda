"""The JSON webhook: each event as `watch` prints it, one in each request."""

from collections.abc import Mapping

from plantwatch.serving.notify.channels.base import Parcel, Sender
from plantwatch.serving.notify.channels.posting import Endpoint
from plantwatch.serving.notify.channels.privacy import public_name


class Webhook(Sender):
    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        self.name, self._endpoint = public_name(url), Endpoint(url, headers)

    def send(self, parcel: Parcel) -> None:
        for logged in parcel.events:
            self._endpoint.post(logged.event)
