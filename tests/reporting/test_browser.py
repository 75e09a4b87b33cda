"""The report in headless Chromium. Every page must load with no error, and ask for nothing but itself."""

import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browsers import chromium
from tests.plants import small_plant
from tests.projects import new_project, plant_days, plantwatch, report_of, run_stages

pytestmark = pytest.mark.slow

NAMES = {
    "flow": "<img src=x onerror=alert(1)>",
    "level": "</script><b>&amp; {{ 7*7 }}",
    "pressure": '<a href="x">%{y}</a>',
    "temperature": "$\\alpha$ <!-- 'µ'",
}
PICTURES = {
    "beatgan": ["Reconstructions", "The latent space", "Training"],
    "tdad": ["Attention maps"],
    "t2ivae": ["Windows as images"],
    "madgan": ["mmd"],
}
UNFOLD = "document.querySelectorAll('details').forEach(part => part.open = true)"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def opened(browser, file, width=1200):
    page = browser.new_page(viewport={"width": width, "height": 800}, timezone_id="Pacific/Auckland")
    page.set_default_timeout(120_000)
    faults, requests = [], []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    yield page
    page.close()
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    readings, log = plant_days(0, 20)
    readings.iloc[-30:-20, 3] = np.nan
    detectors = ",".join(["pca", *PICTURES])
    root = new_project(
        tmp_path_factory.mktemp("page"), readings=readings.rename(columns=NAMES), log=log, detectors=detectors
    )
    run_stages(root)
    return root


@pytest.fixture
def page(browser, root):
    with opened(browser, root / "reports" / "report.html") as page:
        yield page


def shown_range(page):
    chart = page.locator("#timeline .chart:visible")
    return pd.to_datetime(chart.evaluate("chart => chart.layout.xaxis.range"), format="ISO8601")


def test_the_first_screen_has_the_decision_and_the_timeline_and_the_rest_is_folded(page, root):
    expect(page.locator(".decision")).to_contain_text(report_of(root, "gate")["summary"])
    expect(page.locator("#timeline .chart:visible .legendtext")).to_have_text(
        ["known incident", "score", "threshold", "alarm"]
    )
    expect(page.locator("#timeline .chart:visible")).to_be_in_viewport(ratio=1)
    expect(page.locator(".chart:visible, table:visible")).to_have_count(1)


def test_the_report_in_the_registry_shows_the_same(browser, page, root):
    (stored,) = root.glob("mlruns/**/report.html")
    figures = "[...document.querySelectorAll('.chart')].map(chart => chart.nextElementSibling.textContent)"
    with opened(browser, stored) as packed:
        for each in (page, packed):
            expect(each.locator("#timeline .chart:visible .legendtext")).to_have_count(4)
        assert packed.evaluate(figures) == page.evaluate(figures)
        assert packed.inner_text("body") == page.inner_text("body")


def test_the_timeline_zooms_and_keeps_its_place_for_another_monitor(page):
    whole = shown_range(page)
    assert whole[-1] == pd.Timestamp("2025-01-20 23:50")  # the plant's time, and not the reader's
    box = page.locator("#timeline .chart:visible").bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 150)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 150, steps=5)
    page.mouse.up()
    part = shown_range(page)
    assert (part[1] - part[0]) / (whole[1] - whole[0]) == pytest.approx(0.2, abs=0.03)

    page.select_option("#monitor", "cusum (version 1)")
    expect(page.get_by_label("The score of cusum (version 1)")).to_be_visible()
    assert shown_range(page).equals(part)
    page.click("#whole")
    assert shown_range(page).equals(whole)


def test_an_alarm_opens_to_its_sensors_and_leads_to_the_timeline(page):
    page.click("#cases > summary")
    page.get_by_label("alarm", exact=True).uncheck()
    assert set(page.locator(".case:visible .badge").all_inner_texts()) == {"alarm in an incident"}
    case = page.locator(".case:visible", has_text="2025-01-20 12:")
    case.locator("summary").click()
    expect(case.locator(".legendtext")).to_have_text(["expected", "measured"])
    expect(case.locator(".heatmaplayer image")).to_be_visible()
    case.get_by_text("Show on the timeline").click()
    start, end = shown_range(page)
    assert pd.Timestamp("2025-01-20") < start < pd.Timestamp("2025-01-20 12:00") < end


def test_each_rate_has_its_figures(page, root):
    page.click("#detectors > summary")
    rates = report_of(root, "figures")["detectors"]["pca"]["test"]["untouched"]["rates"]
    for rate in ("0.1", "0.05", "0.01"):
        page.select_option("#rate", rate)
        row = page.locator("#detectors tr:visible", has_text="pca")
        expect(row).to_contain_text(re.compile(f"{rates[rate]['f1']:.2f}.*{rates[rate]['fpr']:.1%}", re.S))


def test_each_detector_has_its_papers_pictures(page):
    page.click("#inside > summary")
    for detector, titles in PICTURES.items():
        page.select_option("#detector", detector)
        for title in titles:
            expect(page.locator("#inside [data-of]:visible").get_by_text(title, exact=True)).to_be_visible()
        expect(page.locator("#inside .chart:visible:not(:has(.main-svg))")).to_have_count(0)


def test_names_that_look_like_markup_show_as_text(page):
    page.evaluate(UNFOLD)
    case = page.locator(".case", has_text="2025-01-20 12:")
    expect(case.locator(".sensors")).to_contain_text(NAMES["pressure"])
    expect(case.locator(".annotation-text", has_text=NAMES["flow"])).to_have_count(1)
    ticks = page.get_by_label("Drift of each sensor").locator(".ytick")
    expect(ticks).to_have_count(4)
    assert {NAMES["pressure"], NAMES["temperature"]} < set(ticks.all_text_contents())
    expect(page.locator("#data")).to_contain_text(f"most from {NAMES['temperature']}")
    assert page.locator("img, a").count() == 0


def test_it_fits_a_phone_and_prints_what_is_folded(browser, root):
    with opened(browser, root / "reports" / "report.html", width=360) as page:
        assert len(re.findall(rb"/Type /Page\b", page.pdf())) >= 3
        expect(page.locator("details.section[open]")).to_have_count(0)
        page.evaluate(UNFOLD)
        expect(page.locator(".chart:visible:not(:has(.main-svg))")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_page_for_new_data_opens(browser, root):
    plant_days(20, 1)[0].rename(columns=NAMES).to_csv(root / "new.csv")
    plantwatch(root, "detect", "new.csv", "--report", "new.html")
    with opened(browser, root / "new.html") as page:
        page.evaluate(UNFOLD)
        page.locator(".case", has_text="2025-01-21 12:").get_by_text("Show on the timeline").click()
        assert shown_range(page)[0] > pd.Timestamp("2025-01-21 06:00")


def test_the_page_for_heartbeats_opens(browser, public_data, tmp_path):
    records = ["--data", public_data / "mitdb-sample", "--layout", "wfdb"]
    plantwatch(tmp_path, "init", "heart", *records, "--detectors", "autoencoder", "--preset", "quick")
    run_stages(tmp_path / "heart")
    with opened(browser, tmp_path / "heart" / "reports" / "report.html") as page:
        expect(page.locator(".tiles")).to_contain_text("of abnormal beats found")
        page.evaluate(UNFOLD)
        page.select_option("#detector", "autoencoder")
        expect(page.get_by_label("Reconstructions").locator(".legendtext")).to_have_count(2)


def test_a_million_rows_stay_under_15_mb_and_keep_a_peak_of_one_row(browser, tmp_path):
    readings = small_plant(1_000_000, start="2005-01-01")
    readings.iloc[900_001, 3] += 50
    readings.to_parquet(tmp_path / "years.parquet")
    plantwatch(tmp_path, "init", "plant", "--data", "years.parquet", "--detectors", "pca")
    root = tmp_path / "plant"
    run_stages(root)
    plantwatch(root, "detect", "../years.parquet", "--model", "pca", "--report")
    for file in (root / "reports" / "report.html", root / "report.html"):
        assert file.stat().st_size < 15e6
        with opened(browser, file) as page:
            score = page.locator("#timeline .chart:visible").evaluate(
                "chart => chart.data.find(trace => trace.name === 'score')"
            )
        peak = pd.Timestamp(pd.Series(score["y"], score["x"]).idxmax())
        assert pd.Timedelta(0) <= peak - readings.index[900_001] <= pd.Timedelta("1h")
