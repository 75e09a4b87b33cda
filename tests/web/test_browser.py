"""The console in headless Chromium. No page may log an error, or ask any other address for anything."""

import csv
import re
import signal
import threading
from contextlib import contextmanager
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from playwright.sync_api import expect

from plantwatch.store.alarms import find_alarm
from tests.browsers import chromium
from tests.projects import aliases_of, background, eventually
from tests.web.plants import alarm, beat, log_of, plant, rows

pytestmark = pytest.mark.slow

TOKEN = "a-token-of-enough-letters"
MARKUP = "<img src=x onerror=alert(1)>" + "_long" * 12


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def served(folder, *arguments, env=None):
    with background(folder, "plantwatch", "serve", "--port", 0, *arguments, env=env) as (process, log):
        (url,) = eventually(lambda: re.findall(r"is at (\S+)\n", log.read_text()), 600, during=process)
        yield process, url, log


@contextmanager
def opened(browser, url, width=1280, expected="^$", **options):
    page = browser.new_page(viewport={"width": width, "height": 800}, **options)
    page.set_default_timeout(180_000)
    faults, requests = [], []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    yield page
    page.close()
    assert [fault for fault in faults if not re.search(expected, fault)] == []
    assert [each for each in requests if not each.startswith((url, "data:"))] == []


def press(page, target):
    """Reach `target` with the Tab key alone, and press Enter."""
    for _ in range(60):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return page.keyboard.press("Enter")
    raise AssertionError("the keyboard does not reach it")


def test_a_simulated_fault_arrives_and_is_dealt_with_and_a_promotion_is_approved(browser, tmp_path):
    env = {"PLANTWATCH_TOKEN": TOKEN, "TMPDIR": str(tmp_path)}
    with (
        served(tmp_path, "--demo", env=env) as (process, url, log),
        opened(browser, url, expected="401") as page,
    ):
        root = Path(re.search(r"The project is in (\S+),", log.read_text())[1])
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_label("Your name or role").fill("night shift")
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text("The plant is normal", timeout=180_000)

        # The first simulated fault is a stuck valve, ZT201. The page is not reloaded.
        fault = page.locator(".urgent li", has_text="ZT201")
        expect(fault).to_contain_text("In alarm", timeout=180_000)
        press(page, fault.get_by_role("link", name="Open alarm"))
        expect(page.get_by_role("img", name="ZT201: actual against expected")).to_be_visible()
        id = page.url.rpartition("/")[2]
        assert "2025-03-03T14:20" <= find_alarm(log_of(root), id).start <= "2025-03-03T20:30"
        press(page, page.get_by_role("button", name="Acknowledge"))
        expect(page.locator("#acknowledged")).to_contain_text("night shift")

        page.get_by_role("radio", name="Fault.").check()
        page.get_by_label("Note for the next shift").fill("valve stuck")
        expect(page.locator("#updated")).not_to_have_text(page.locator("#updated").inner_text())
        page.keyboard.type(", freed by hand")  # an update has kept the choice, the text and the focus
        press(page, page.get_by_role("button", name="Save the verdict"))
        expect(page.get_by_role("heading", name="Verdict: Fault")).to_be_visible()
        with (root / "data" / "raw" / "incidents.csv").open() as file:
            assert any(line["note"].startswith("valve stuck, freed by hand") for line in csv.DictReader(file))

        challenger = aliases_of(root)["challenger"]
        page.get_by_role("link", name="All plants").click()
        page.get_by_role("link", name="Promotion to review").click()
        expect(page.locator("#incidents")).to_contain_text("Missed", timeout=180_000)
        press(page, page.get_by_role("button", name="Approve"))
        expect(page.locator("#history")).to_contain_text(f"night shift made version {challenger[1]} champion")
        assert aliases_of(root)["champion"] == challenger
        page.get_by_role("link", name="Report of the latest run").click()
        expect(page.locator("#timeline .main-svg").first).to_be_visible()
        page.goto(f"{url}/plants/waterworks")
        expect(page.locator("#score")).to_contain_text("{} (version {})".format(*challenger))

        page.close()
        process.terminate()
        assert process.wait(120) == 0
        assert not root.exists()
        assert TOKEN not in log.read_text()


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    """A console for two plants that something else watches."""
    parent = tmp_path_factory.mktemp("logged")
    north, south = plant(parent, "north"), plant(parent, "south-" + "long" * 15)
    alarm(south, "a1", shares={MARKUP: 1.0})
    rows(south, (MARKUP,))
    with served(north, north, south) as (process, url, _):
        yield process, url, north, south


def test_with_the_server_gone_nothing_is_called_normal(browser, logged):
    process, url, north, _ = logged
    with opened(browser, url) as page:
        beat(north)
        expect(page.locator("#plant-north")).to_contain_text("Normal")
        process.send_signal(signal.SIGSTOP)  # it still takes connections, which is the harder case
        try:
            expect(page.get_by_role("alert")).to_contain_text("may be wrong by now")
            assert "normal" not in (page.inner_text("body") + page.title()).lower()
            expect(page.locator("#plant-north")).to_contain_text("Unknown")
        finally:
            process.send_signal(signal.SIGCONT)
        beat(north)
        expect(page.locator("#plant-north")).to_contain_text("Normal")
        expect(page.get_by_role("alert")).to_be_hidden()


def test_every_page_fits_a_phone_and_shows_markup_as_text(browser, logged):
    _, url, _, south = logged
    with opened(browser, url, width=320) as page:
        for path in ("/promotions", "", "/alarms/a1", "/../.."):
            page.goto(f"{url}/plants/{south.name}{path}")
            assert page.evaluate("document.documentElement.scrollWidth") == 320, path
            assert path == "/promotions" or MARKUP in page.inner_text("main")


def test_a_form_on_another_site_cannot_write_but_its_own_works_without_scripts(browser, logged, tmp_path):
    _, url, _, south = logged
    address = f"{url}/plants/{south.name}/alarms/a1"
    (tmp_path / "index.html").write_text(
        f'<form method="post" action="{address}/ack"><button>Go</button></form>'
    )
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{other.server_port}")
        page.click("button")
        expect(page.locator("main")).to_contain_text("came from another site's page")
        page.close()
        other.shutdown()
    assert find_alarm(log_of(south), "a1").acknowledged is None
    with opened(browser, address, java_script_enabled=False) as page:
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#acknowledged")).to_be_visible()
