import re
import runpy
from pathlib import Path

import pytest

from plantwatch.models import DETECTORS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_of_settings_are_current_and_links_lead_somewhere(page):
    text = page.read_text()
    assert runpy.run_path(str(ROOT / "docs" / "tables.py"))["refreshed"](text) == text, "run `make docs`"
    for file, anchor in re.findall(r"\]\(([\w/.-]+)(?:#([\w-]+))?\)", text):
        headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text(), re.MULTILINE)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_detector_has_its_section():
    headings = re.findall(r"^## .*", (ROOT / "docs" / "detectors.md").read_text(), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", " ".join(headings))) == set(DETECTORS)


def test_the_api_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL):
        exec(example, names)
    assert names["scores"]["alarm"]["2025-02-11 09:00":"2025-02-11 14:00"].any()
