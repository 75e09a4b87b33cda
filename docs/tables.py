"""Rewrites the generated parts of the manual, from the code and from results/. Run it with `make docs`.

Such a part stands between the comments `<!-- KIND: ARGUMENTS -->` and `<!-- end -->`.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path

from plantwatch.models.core.files import write_text
from plantwatch.studies import study_named
from plantwatch.studies.harness.study import read_results

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent))

from benchmarks.table import recorded_table  # noqa: E402
from docs.makers import commands, docstrings, interfaces, settings  # noqa: E402

BLOCK = re.compile(r"(<!-- (\w+): ([^>\n]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def results_table(name: str) -> str:
    return study_named(name).shown(read_results(DOCS / "results" / f"{name}.csv"))


MAKERS: dict[str, Callable[[str], str]] = {
    "results": results_table,
    "speed": lambda _: recorded_table(),
    "settings": settings.settings_table,
    "keys": settings.keys_table,
    "names": settings.names,
    "commands": commands.commands,
    "fields": docstrings.fields_table,
    "python": docstrings.python_reference,
    "functions": docstrings.functions_table,
    "text": docstrings.module_text,
    "routes": interfaces.routes_table,
    "metrics": interfaces.metrics_table,
    "stages": interfaces.stages_table,
}


def refreshed(page: str) -> str:
    return BLOCK.sub(lambda block: block[1] + MAKERS[block[2]](block[3]) + block[4], page)


if __name__ == "__main__":
    for file in DOCS.rglob("*.md"):
        write_text(file, refreshed(file.read_text(encoding="utf-8")))
