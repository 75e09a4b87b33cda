"""The login page: it takes the token, and starts a session."""

from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from plantwatch.web.access import SESSION_SECONDS, session_cookie
from plantwatch.web.pages.browser import Form, render, root_of


def login_page(request: Request, wanted: str, is_wrong: bool = False) -> Response:
    """`wanted` is the address to go on to, from the console's root."""
    response = render(request, "login.html", 401, wanted=wanted, is_wrong=is_wrong)
    response.headers["www-authenticate"] = "Bearer"
    return response


routes = APIRouter()


@routes.get("/login")
def logged_in(request: Request) -> Response:
    """Without a session, the guards answer this address with the login page, as they do any other."""
    return RedirectResponse(root_of(request), 303)


@routes.post("/login")
def log_in(request: Request, form: Form) -> Response:
    access, wanted = request.app.state.access, form.get("wanted", "")
    if access.token is not None and not access.is_token(form.get("token", "").strip()):
        return login_page(request, wanted, is_wrong=True)
    form.signature()
    # It starts at the console's root, so it cannot lead to another site.
    response = form.back_to(quote(wanted.lstrip("/"), safe="/%?=&"))
    is_https = request.headers.get("origin", str(request.url)).startswith("https:")
    response.set_cookie(
        session_cookie(request),
        access.new_session(),
        SESSION_SECONDS,
        secure=is_https,
        httponly=True,
        samesite="lax",  # so that a link in a notification opens its alarm
    )
    return response


@routes.post("/logout")
def log_out(request: Request) -> Response:
    response = RedirectResponse(root_of(request), 303)
    response.delete_cookie(session_cookie(request))
    return response
