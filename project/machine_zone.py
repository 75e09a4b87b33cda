"""This machine's time zone, in which schedules run by default."""

from tzlocal import get_localzone_name


def local_time_zone() -> str:
    """A name such as `Europe/Oslo`. It is UTC if the system has none, or has several that disagree."""
    try:
        return get_localzone_name() or "UTC"
    except (LookupError, ValueError):
        return "UTC"
