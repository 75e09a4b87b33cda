"""Makes the reference from the code. Each function takes the arguments of a page's comment, and returns Markdown.

- `commands`: the commands and their flags
- `settings`: params.yaml, connections.yaml and the detectors' settings
- `docstrings`: the Python API, the keys of JSON outputs, and modules' own descriptions
- `interfaces`: routes, Prometheus metrics and pipeline stages
"""

from collections.abc import Iterable, Sequence
from pkgutil import resolve_name
from typing import Any

from plantwatch.reporting.markdown import markdown_table


def find(place: str) -> Any:
    """The object at `module` or `module:name`, under `plantwatch`."""
    return resolve_name(f"plantwatch.{place}")


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose cells may have line breaks and bars."""
    cells = ([" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows)
    return markdown_table(head, cells)
