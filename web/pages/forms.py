"""Reads forms, and remembers the name that a person signs with."""

from typing import Annotated
from urllib.parse import parse_qsl, quote, unquote

from fastapi import Depends, Request
from fastapi.responses import RedirectResponse

from plantwatch.models.core.errors import PlantwatchError

NAME_COOKIE, NAME_SECONDS = "plantwatch-name", 12 * 3600  # a shift
MAX_NAME = 60
UNNAMED = "console"


async def _fields(request: Request) -> dict[str, str]:
    return dict(parse_qsl((await request.body()).decode(errors="replace"), keep_blank_values=True))


Form = Annotated[dict[str, str], Depends(_fields)]
"""The fields of a posted form. The guards have limited its size."""


def remembered_name(request: Request) -> str:
    return one_line(unquote(request.cookies.get(NAME_COOKIE, "")))[:MAX_NAME]


def signature(request: Request, form: Form) -> str:
    """Who acts: the name in the form, or else the one that this browser last gave. Nothing checks it."""
    name = one_line(form.get("who", remembered_name(request)))
    if len(name) > MAX_NAME:
        raise PlantwatchError(f"The name has {len(name):,} characters. Shorten it to {MAX_NAME}.")
    return name or UNNAMED


def back_to(address: str, form: Form) -> RedirectResponse:
    """The answer to a form. Reloading the page that it leads to repeats nothing."""
    response = RedirectResponse(address, 303)
    if "who" in form:
        name = quote(one_line(form["who"]), safe="")
        response.set_cookie(NAME_COOKIE, name, NAME_SECONDS, httponly=True, samesite="lax")
    return response


def one_line(text: str) -> str:
    """`text` without line breaks and control characters, which would act on a terminal."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())
