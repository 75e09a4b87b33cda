"""The tables of the console's routes, its Prometheus metrics, and the pipeline's stages."""

from pathlib import Path
from typing import Any

from docs.makers import table

from plantwatch.project.params import read_yaml
from plantwatch.web.access import Access
from plantwatch.web.app import build_app
from plantwatch.web.fleet import Fleet
from plantwatch.web.metrics import METRICS


def routes_table(_: str) -> str:
    description = build_app(Fleet([]), Access()).openapi()
    rows = []
    for path, methods in description["paths"].items():
        for method, route in methods.items():
            request = f"{method.upper()} {path.format(name='NAME', id='ID')}"
            rows.append([f"`{request}`", _body(route, description), route["description"]])
    return table(["Request", "Keys of the body", "Meaning"], rows)


def _body(route: dict[str, Any], description: dict[str, Any]) -> str:
    if "requestBody" not in route:
        return ""
    schema = route["requestBody"]["content"]["application/json"]["schema"]
    name = schema.get("anyOf", [schema])[0]["$ref"].rpartition("/")[2]
    body = description["components"]["schemas"][name]
    required = body.get("required", [])
    optional = [f"`{key}`" for key in body["properties"] if key not in required]
    return ", ".join([*(f"`{key}`" for key in required), f"optionally {' and '.join(optional)}"])


def metrics_table(_: str) -> str:
    return table(["Name", "Meaning"], [[f"`{name}`", text] for name, text in METRICS.items()])


def stages_table(_: str) -> str:
    rows = []
    for name, entry in read_yaml(Path(__file__).parents[2] / "dvc.yaml")["stages"].items():
        stage = entry.get("do", entry)
        outputs = [output for kind in ("outs", "metrics", "plots") for output in stage.get(kind, [])]
        paths = [output if isinstance(output, str) else next(iter(output)) for output in outputs]
        written = ", ".join(f"`{path}`" for path in paths).replace("${item}", "NAME")
        rows.append([f"`{name}@NAME`" if "do" in entry else f"`{name}`", stage["desc"], written])
    return table(["Stage", "Work", "Writes"], rows)
