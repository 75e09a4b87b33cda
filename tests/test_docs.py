import re
import runpy
from pathlib import Path

import pytest

from plantwatch.models import DETECTORS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_tables_are_current_and_links_lead_somewhere(page):
    text = page.read_text()
    assert runpy.run_path(str(ROOT / "docs" / "tables.py"))["refreshed"](text) == text, "run `make docs`"
    for file, anchor in re.findall(r"\]\(([\w/.-]+)(?:#([\w-]+))?\)", text):
        assert (page.parent / file).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_every_detector_is_in_the_table_to_choose_from():
    rows = re.findall(r"^\|.*", (ROOT / "docs" / "detectors.md").read_text(), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) >= set(DETECTORS)


def examples_of(page):
    """Runs a page's Python, and returns the names that it made."""
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(example, names)
    return names


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {page.name: examples_of(page) for page in PAGES}
    assert names["api.md"]["scores"]["alarm"]["2025-02-11 09:00":"2025-02-11 14:00"].any()
    assert len(names["sources.md"]["readings"]) == 7 * 144
