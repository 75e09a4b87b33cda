"""Times, ages and numbers for people. A time that has a zone is shown in the zone of this machine."""

import math
from datetime import datetime
from typing import Any

from markupsafe import Markup, escape

_UNITS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def plant_time(position: Any) -> str:
    """A time in ISO 8601, or a row's number."""
    if not isinstance(position, str):
        return f"row {position:,}"
    time = datetime.fromisoformat(position)
    time = time.astimezone() if time.tzinfo else time
    return f"{f'{time:%Y-%m-%d %H:%M:%S}'.removesuffix(':00')} {time:%Z}".strip()


def length(seconds: float) -> str:
    """A duration in its two largest units, such as "2 h 10 min". From ten minutes on it has no seconds."""
    rest = round(seconds) if seconds < 600 else 60 * round(seconds / 60)
    parts: list[str] = []
    for unit, size in _UNITS:
        count, rest = divmod(rest, size)
        if count or parts:
            parts.append(f"{count} {unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0 s"


def age(seconds: float) -> str:
    """An age that changes at most once a minute after the first, so that a calm page stays still."""
    return length(seconds if seconds < 60 else seconds // 60 * 60)


def number(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant digits, and an exponent only for extremes."""
    if value is None or not math.isfinite(value):
        return "–"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value + 0:.{digits}g}"
    return text.replace("-", "−")


def with_code(text: str) -> Markup:
    """A message as HTML: escaped, with what stands between backticks set as code."""
    parts = text.split("`")
    if len(parts) % 2 == 0:
        return escape(text)
    return Markup().join(
        Markup("<code>{}</code>").format(part) if index % 2 else part for index, part in enumerate(parts)
    )
