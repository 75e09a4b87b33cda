import re

import numpy as np

from plantwatch.reporting.digest import escaped
from plantwatch.reporting.timeline import thinned
from tests.projects import report_of


def test_the_page_has_the_verdict_the_figures_and_fetches_nothing(trained_once):
    page = (trained_once / "reports" / "report.html").read_text()
    markup = re.sub(r"(<script[^>]*>).*?</script>", r"\1", page, flags=re.DOTALL)
    assert report_of(trained_once, "gate")["summary"] in markup
    assert all(
        f"<td>{found['f1']:.2f}<td>{found['recall']:.2f}" in markup
        for found in report_of(trained_once, "metrics").values()
    )
    assert re.findall(r'(?:src|href)="([^"]*)"', markup) == ["data:,"]


def test_thinning_loses_no_peak():
    scores = np.random.default_rng(0).random(100_001)
    scores[:500], scores[[777, 100_000]] = np.nan, 5
    shown = thinned(scores, 1000)
    assert len(shown) <= 1000
    assert {777, 100_000} <= set(shown)


def test_text_stays_text_in_markdown():
    assert escaped("<b>x</b> | [a](b)\n_c_ F_PU1") == r"\<b\>x\</b\> \| \[a\](b) \_c\_ F_PU1"
