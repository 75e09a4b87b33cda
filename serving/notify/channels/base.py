"""The contract of a channel."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from plantwatch.store.database import Store
from plantwatch.store.events import LoggedEvent

Blame = Literal["receiver", "event", "unknown"]


class DeliveryError(Exception):
    """Something did not arrive. The message holds no secret.

    With `blame` on the receiver, the same event may arrive later. With `blame` on the event, it never will.
    """

    def __init__(self, message: str, blame: Blame = "receiver", retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.blame, self.retry_after = blame, retry_after


@dataclass(frozen=True)
class Parcel:
    """What is sent at once: one event, or for people several as a summary."""

    events: Sequence[LoggedEvent]
    store: Store | None = None
    console: str | None = None
    footer: str = ""
    """A last line for people."""


class Sender(ABC):
    """Sends to one receiver. Its constructor checks the URL, and opens no connection."""

    name: str
    """The receiver's name for messages. It holds no secret."""
    is_for_people = False
    refresh_seconds: float | None = None
    """How often `refresh` is called, if at all."""

    @abstractmethod
    def send(self, parcel: Parcel) -> None:
        """Raises `DeliveryError` unless the receiver has taken the parcel."""

    def refresh(self, store: Store, console: str | None) -> None:  # noqa: B027
        """Tell a receiver that forgets what still holds. Raises `DeliveryError` as `send` does."""

    def attempt(self, parcel: Parcel) -> DeliveryError | None:
        """Send the parcel. Returns why that failed, if it did."""
        try:
            self.send(parcel)
        except DeliveryError as error:
            return error
        except Exception as error:  # its text might hold the URL
            return DeliveryError(f"Sending failed with {type(error).__name__}.", "unknown")
        return None
