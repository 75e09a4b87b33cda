import re
import runpy
import shlex
from pathlib import Path

import pytest

from plantwatch import models
from plantwatch.cli.main import COMMANDS, build_parser
from plantwatch.models import DETECTORS
from plantwatch.models.core.settings import Settings
from plantwatch.project.settings import ProjectSettings

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CODE = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
GENERATED = re.compile(r"<!-- \w+: [^>\n]+ -->\n.*?<!-- end -->", re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def refreshed():
    return runpy.run_path(str(ROOT / "docs" / "tables.py"))["refreshed"]


@each_page
def test_generated_parts_are_current(page, refreshed):
    text = text_of(page)
    assert refreshed(text) == text, "run `make docs`"
    assert "<!--" not in GENERATED.sub("", text), "a comment neither opens nor closes a generated part"


def test_an_outdated_reference_is_noticed(refreshed):
    text = text_of(REFERENCE / "settings.md")
    outdated = text.replace("| `fpr` | `0.01` |", "| `fpr` | `0.02` |")
    assert outdated != text and refreshed(outdated) == text


def test_the_reference_has_every_section_of_params_and_every_export():
    for name, field in ProjectSettings.model_fields.items():
        if isinstance(field.get_default(call_default_factory=True), Settings):
            assert f"<!-- settings: {name} -->" in text_of(REFERENCE / "settings.md")
    assert [name for name in models.__all__ if f"`{name}`" not in text_of(REFERENCE / "python.md")] == []


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", CODE.sub("", text_of(page)), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https://)([^)]*)\)", re.sub(r"`[^`]*`", "", CODE.sub("", text_of(page)))):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert [page for page in others if f"]({page.relative_to(ROOT)})" not in text_of(readme)] == []


def test_the_commands_in_code_blocks_are_understood():
    """test_manual.py runs the `sh` blocks. The others need a plant's servers, so they are only parsed."""
    parser = build_parser(list(COMMANDS))
    blocks = "\n".join(block for page in PAGES for block in CODE.findall(text_of(page)))
    lines = re.findall(r"(?:^|&& |/bin/)plantwatch ([^|>&\n]+)$", blocks, re.MULTILINE)
    assert len(lines) > 50
    for line in lines:
        parser.parse_args(shlex.split(line, comments=True))


def test_every_detector_is_in_the_table_to_choose_from():
    rows = re.findall(r"^\|.*", text_of(ROOT / "docs" / "detectors.md"), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) >= set(DETECTORS)


def examples_of(page):
    """Runs a page's Python, and returns the names that it made."""
    names = {}
    for example in re.findall(r"```python\n(.*?)```", text_of(page), re.DOTALL):
        exec(example, names)
    return names


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {page.name: examples_of(page) for page in PAGES}
    assert names["api.md"]["scores"]["alarm"]["2025-02-11 09:00":"2025-02-11 14:00"].any()
    assert len(names["sources.md"]["readings"]) == 7 * 144
