"""Fills the HTML templates in templates/. All values are escaped."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from plantwatch.models.core.errors import counted, listed
from plantwatch.models.timeseries.units import format_position


def render_template(name: str, **values: Any) -> str:
    """The page `name`, filled with `values` and with the source of plotly.js as `plotly`."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"percent": "{:.1%}".format, "fixed": "{:.2f}".format}
    templates.filters |= {"position": format_position, "counted": counted, "listed": listed}
    templates.filters["rounded"] = lambda value: f"{float(f'{value:.2g}'):,.10g}"
    templates.filters["zipped"] = lambda names: [(name, name) for name in names]
    return templates.get_template(name).render(plotly=Markup(get_plotlyjs()), **values)
