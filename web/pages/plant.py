"""The plant page: the live score, the alarms and the monitor's messages."""

from contextlib import suppress
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.store.alarms import acknowledge
from plantwatch.web.fleet import Fleet
from plantwatch.web.history import filtered_alarms, newest_messages
from plantwatch.web.pages.forms import Form, back_to, signature
from plantwatch.web.pages.rendering import plant_path, render, root_of
from plantwatch.web.pages.standing import standing_of

CHART_ROWS = 300
PAGE_ALARMS, MESSAGES = 20, 6


def plant_routes(fleet: Fleet) -> APIRouter:
    routes = APIRouter(prefix="/plants/{name}")

    @routes.get("")
    def plant_page(
        request: Request,
        name: str,
        show: Literal["all", "unacknowledged", "no-verdict"] = "all",
        page: Annotated[int, Query(ge=1, le=10**7)] = 1,
    ) -> Response:
        plant = fleet[name]
        standing, alarms, messages = standing_of(plant, CHART_ROWS), [], []
        with suppress(OSError, PlantwatchError):  # the state says that the store cannot be read
            alarms = filtered_alarms(plant.store, show, PAGE_ALARMS, (page - 1) * PAGE_ALARMS)
            messages = newest_messages(plant.store, MESSAGES)
        pages = max(1, -(-standing.counts[show] // PAGE_ALARMS))
        return render(
            request,
            "plant.html",
            plant=plant,
            standing=standing,
            alarms=alarms,
            messages=messages,
            show=show,
            page=page,
            pages=pages,
        )

    @routes.post("/ack")
    def acknowledge_listed(request: Request, name: str, form: Form) -> Response:
        """The form names the alarms, so that none is acknowledged that the person has not seen."""
        for id in form.get("alarms", "").split()[:PAGE_ALARMS]:
            acknowledge(fleet[name].store, id, signature(request, form))
        return back_to(root_of(request) + plant_path(name), form)

    return routes
