"""Puts the routes and the guards together, and turns errors into answers."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.log import log
from plantwatch.store.alarms import NoSuchAlarm
from plantwatch.web import api, metrics
from plantwatch.web.access import Access
from plantwatch.web.fleet import Fleet, NoSuchPlant, describe
from plantwatch.web.guards import Guards
from plantwatch.web.pages import alarm, login, plants, promotions
from plantwatch.web.pages.login import login_page
from plantwatch.web.pages.rendering import render


def build_app(fleet: Fleet, access: Access) -> FastAPI:
    app = FastAPI(
        title="plantwatch",
        docs_url=None,  # FastAPI's own pages load from the internet
        redoc_url=None,
        openapi_url="/api/openapi.json",
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.state.fleet, app.state.access = fleet, access
    app.add_middleware(Guards, access=access, failure=_failure)
    for kind in (HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _failure)

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        """Whether the console answers. It needs no token, and says nothing of the plants."""
        return {"status": "ok"}

    app.include_router(api.routes)
    app.include_router(metrics.routes)
    for page in (plants, alarm, promotions, login):
        app.include_router(page.routes, include_in_schema=False)
    return app


def _failure(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _refusal(request, error.status_code, error.detail)
    if isinstance(error, RequestValidationError):
        mistakes = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}." for each in error.errors()[:5])
        return _refusal(request, 422, " ".join(mistakes))
    if isinstance(error, PlantwatchError):
        return _refusal(
            request, 404 if isinstance(error, NoSuchPlant | NoSuchAlarm) else 400, describe(error)
        )
    log.error(f"{request.method} {request.scope['path']!r} failed. {describe(error)}")
    return _refusal(request, 503 if isinstance(error, OSError) else 500, describe(error))


def _refusal(request: Request, status: int, message: str) -> Response:
    """JSON for a program, and a page for a person."""
    path, message = request.scope["path"], message.encode(errors="replace").decode()
    if path.startswith(("/api/", "/metrics", "/healthz")):
        return JSONResponse(
            {"detail": message}, status, {"www-authenticate": "Bearer"} if status == 401 else {}
        )
    if status == 401:
        address = request.scope["raw_path"].partition(b"?")[0] + b"?" + request.scope["query_string"]
        return login_page(
            request, address.decode(errors="replace").rstrip("?") if request.method == "GET" else ""
        )
    return render(request, "error.html", status, code=status, message=message)
