"""The JSON interface."""

from typing import Any

from fastapi import APIRouter

from plantwatch.web.fleet import Fleet


def api_routes(fleet: Fleet) -> APIRouter:
    routes = APIRouter(prefix="/api")

    @routes.get("/plants")
    def plants() -> list[dict[str, Any]]:
        """Every plant and its state."""
        states = {plant.name: plant.state() for plant in fleet}
        return [
            {"name": name, "state": state.condition, "reason": state.reason, "data_age": state.data_age}
            for name, state in states.items()
        ]

    return routes
