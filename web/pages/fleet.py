"""The fleet page: every plant, worst first."""

from collections import Counter

from fastapi import APIRouter, Request, Response

from plantwatch.web.fleet import Fleet
from plantwatch.web.pages.rendering import render
from plantwatch.web.pages.standing import KINDS, standing_of

CHART_ROWS = 90


def fleet_routes(fleet: Fleet) -> APIRouter:
    routes = APIRouter()

    @routes.get("/")
    def fleet_page(request: Request) -> Response:
        plants = sorted((standing_of(plant, CHART_ROWS) for plant in fleet), key=lambda each: each.rank)
        found = Counter(each.kind for each in plants)
        return render(request, "fleet.html", plants=plants, counts={kind: found[kind] for kind in KINDS})

    return routes
