"""Puts the routes and the guards together."""

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

from plantwatch.web.access import Access
from plantwatch.web.api import api_routes
from plantwatch.web.fleet import Fleet
from plantwatch.web.guards import Guards
from plantwatch.web.metrics import metrics_routes


def build_app(fleet: Fleet, access: Access) -> FastAPI:
    app = FastAPI(
        title="plantwatch",
        docs_url=None,  # FastAPI's own pages load from the internet
        redoc_url=None,
        openapi_url="/api/openapi.json",
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.add_middleware(Guards, access=access, refusal=_refusal)

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        """Whether the console answers. It needs no token, and says nothing of the plants."""
        return {"status": "ok"}

    app.include_router(api_routes(fleet))
    app.include_router(metrics_routes(fleet))
    return app


def _refusal(request: Request, status: int, message: str) -> Response:
    return JSONResponse({"detail": message}, status, {"www-authenticate": "Bearer"} if status == 401 else {})
