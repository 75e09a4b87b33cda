"""The promotions page, and the report of the latest run."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse

from plantwatch.web.fleet import NamedPlant
from plantwatch.web.pages.browser import Form, plant_path, render, typed_line

MAX_NOTE, MAX_CASES = 500, 200
REPORT_POLICY = (
    "sandbox allow-scripts allow-modals; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data: blob:; frame-ancestors 'none'"
)
"""The report has scripts of its own. The sandbox gives it another origin, so it cannot act in the console."""


routes = APIRouter(prefix="/plants/{name}")


@routes.get("/promotions")
def promotions_page(request: Request, plant: NamedPlant) -> Response:
    from plantwatch.web.review import LOCAL_MLFLOW, review_of  # MLflow is slow to import

    review = review_of(plant)
    return render(
        request,
        "promotions.html",
        plant=plant,
        review=review,
        has_report=(plant.project.reports / "report.html").is_file(),
        needs_ui=review.mlflow.startswith(LOCAL_MLFLOW),
        max_note=MAX_NOTE,
        max_cases=MAX_CASES,
    )


@routes.post("/promotions/{version}/{action}")
def post_decision(
    plant: NamedPlant, version: int, action: Literal["approve", "reject", "rollback"], form: Form
) -> Response:
    from plantwatch.web.review import decide

    note = typed_line(form.get("note", ""), "note", MAX_NOTE)
    decide(plant, action, version, form.signature(), note)
    return form.back_to(plant_path(plant.name, "promotions"))


@routes.get("/report")
def report(plant: NamedPlant) -> Response:
    file = plant.project.reports / "report.html"
    if not file.is_file():
        raise HTTPException(404, f"{plant.name} has no report yet. `dvc repro` writes it.")
    return FileResponse(file, headers={"content-security-policy": REPORT_POLICY})
