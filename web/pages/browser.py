"""What passes between the console and a browser: addresses, pages, forms, and the name that a person signs with.

All values are escaped, and the browser runs no script or style but the console's own.
"""

import base64
import hashlib
import time
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import parse_qsl, quote, unquote

from fastapi import Depends, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from plantwatch.models.core.errors import PlantwatchError, counted, listed
from plantwatch.serving.notify.messages import clock_time
from plantwatch.store.alarms import LoggedAlarm
from plantwatch.web.pages.wording import age, length, number, plant_time, with_code

NAME_COOKIE, NAME_SECONDS = "plantwatch-name", 12 * 3600  # a shift
MAX_NAME = 60
UNNAMED = "console"

_FOLDER = Path(__file__).parent.with_name("templates")
# They stand in each page, so that the login page needs no route that is open to all.
_STYLE, _SCRIPT = ((_FOLDER / name).read_text(encoding="utf-8") for name in ("console.css", "console.js"))


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


POLICY = (
    f"default-src 'none'; style-src {_digest(_STYLE)}; script-src {_digest(_SCRIPT)}; img-src data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


def plant_path(name: str, *parts: str) -> str:
    """The address of one of a plant's pages, from the console's root."""
    return "/".join(quote(part, safe="") for part in ("plants", name, *parts))


def root_of(request: Request) -> str:
    """The way up to the console's root. Links are relative, so that a proxy may serve it under any path."""
    return "../" * (request.scope["raw_path"].partition(b"?")[0].count(b"/") - 1) or "./"


def _lasted(alarm: LoggedAlarm) -> str:
    rows = alarm.last_row - alarm.first_row
    return length(rows / 1e9) if isinstance(alarm.start, str) and rows else counted(rows + 1, "row")


_templates = Environment(
    loader=FileSystemLoader(_FOLDER),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters |= {
    function.__name__.lstrip("_"): function
    for function in (age, clock_time, length, number, plant_time, with_code, counted, listed, _lasted)
}
_templates.globals |= {"style": Markup(_STYLE), "script": Markup(_SCRIPT)}


def render(request: Request, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    root = root_of(request)
    page = _templates.get_template(template).render(
        root=root,
        link=lambda *parts: root + plant_path(*parts),
        now=time.strftime("%H:%M:%S %Z"),
        who=_remembered_name(request),
        has_session=request.app.state.access.token is not None and status != 401,
        **values,
    )
    # A name that is not valid Unicode, such as a folder's, must not take the page down.
    return HTMLResponse(page.encode(errors="replace"), status, {"content-security-policy": POLICY})


class PostedForm(dict[str, str]):
    """The fields of a posted form. The guards have limited its size."""

    def __init__(self, request: Request, body: bytes) -> None:
        super().__init__(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))
        self.root, self._remembered = root_of(request), _remembered_name(request)

    def signature(self) -> str:
        """Who acts: the name in the form, or else the one that this browser last gave. Nothing checks it."""
        return typed_line(self.get("who", self._remembered), "name", MAX_NAME) or UNNAMED

    def back_to(self, address: str) -> RedirectResponse:
        """The answer, which leads to `address` from the console's root. Reloading that page repeats nothing."""
        response = RedirectResponse(self.root + address, 303)
        if "who" in self:
            name = quote(_one_line(self["who"]), safe="")
            response.set_cookie(NAME_COOKIE, name, NAME_SECONDS, httponly=True, samesite="lax")
        return response


async def _posted(request: Request) -> PostedForm:
    return PostedForm(request, await request.body())


Form = Annotated[PostedForm, Depends(_posted)]


def _remembered_name(request: Request) -> str:
    return _one_line(unquote(request.cookies.get(NAME_COOKIE, "")))[:MAX_NAME]


def typed_line(text: str, what: str, limit: int) -> str:
    if len(line := _one_line(text)) > limit:
        raise PlantwatchError(f"The {what} has {len(line):,} characters. Shorten it to {limit}.")
    return line


def _one_line(text: str) -> str:
    """`text` without line breaks and control characters, which would act on a terminal."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())
