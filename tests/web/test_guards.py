import re
import time

import pytest

from plantwatch.store.alarms import find_alarm
from plantwatch.web.access import MAX_ADDRESS_BYTES, MAX_BODY_BYTES, Access
from tests.projects import plantwatch
from tests.web.plants import alarm, console, log_of, plant, text_of

TOKEN = "a-token-of-enough-letters"
ACK, PAGE = "/api/plants/north/alarms/a1/ack", "/plants/north/alarms/a1"


@pytest.fixture
def root(tmp_path):
    root = plant(tmp_path, "north")
    alarm(root, "a1")
    return root


def is_acknowledged(root):
    return find_alarm(log_of(root), "a1").acknowledged is not None


def test_the_token_guards_all_but_health(root):
    client = console(root, token=TOKEN)
    assert client.get("/healthz").json() == {"status": "ok"}
    paths = ["/", "/login", "/metrics", "/api/openapi.json", "/api/plants", "/plants/north", PAGE, "/nothing"]
    paths += ["/plants/north/promotions", "/plants/north/report", "/api/plants/north/alarms", "/healthz/"]
    for headers in ({}, {"authorization": "Bearer wrong"}, {"authorization": "Bearer "}):
        for path in paths:
            answer = client.get(path, headers=headers)
            assert (answer.status_code, "flow" in answer.text.partition("</style>")[2]) == (401, False), path
        for path in (ACK, f"{PAGE}/ack", "/plants/north/promotions/3/approve"):
            assert client.post(path, headers=headers).status_code == 401
    assert not is_acknowledged(root)
    assert client.post(ACK, headers={"authorization": f"Bearer {TOKEN}"}).json()["state"] == "acknowledged"


def test_logging_in_leads_on_to_the_page_that_was_asked_for(root):
    client = console(root, token=TOKEN)
    (wanted,) = re.findall(r'name="wanted" value="(.*?)"', client.get(PAGE).text)
    wrong = client.post("/login", data={"token": "wrong", "wanted": wanted})
    assert (wrong.status_code, list(client.cookies)) == (401, [])
    assert "That is not the token" in text_of(wrong)

    page = client.post("/login", data={"token": TOKEN, "wanted": wanted, "who": "night shift"})
    assert (page.url.path, page.status_code) == (PAGE, 200)
    cookies = page.history[0].headers.get_list("set-cookie")
    assert all("HttpOnly" in each and TOKEN not in each for each in cookies)
    client.post(f"{PAGE}/ack")
    assert find_alarm(log_of(root), "a1").acknowledged_by == "night shift"
    assert client.post("/logout").status_code == 401


@pytest.mark.parametrize(
    "wanted", ["//other.example/", "https://other.example", "\\\\other.example", "a\r\nb: c"]
)
def test_logging_in_never_leads_to_another_site(root, wanted):
    answer = console(root, token=TOKEN).post(
        "/login", data={"token": TOKEN, "wanted": wanted}, follow_redirects=False
    )
    assert answer.next_request.url.host == "localhost"


def test_a_session_ends_with_its_time_or_its_token(root, monkeypatch):
    def status(session):
        return client.get("/api/plants", headers={"cookie": f"plantwatch-session-8000={session}"}).status_code

    client, session = console(root, token=TOKEN), Access(TOKEN).new_session()
    assert status(session) == 200
    assert {status(each) for each in (Access("another").new_session(), f"9{session}", "", "x.y")} == {401}
    later = time.time() + 31 * 86_400
    monkeypatch.setattr(time, "time", lambda: later)
    assert status(session) == 401


@pytest.mark.parametrize(
    "headers",
    [
        {"sec-fetch-site": "cross-site"},
        {"sec-fetch-site": "same-site"},
        {"origin": "http://other.example"},
        {"origin": "http://localhost:8001"},
        {"origin": "null"},
    ],
)
def test_another_sites_page_cannot_write(root, headers):
    client = console(root)
    for path in (ACK, f"{PAGE}/ack", "/login", "/plants/north/promotions/3/approve"):
        assert client.post(path, headers=headers).status_code == 403
    assert not is_acknowledged(root)
    assert client.get(PAGE, headers=headers).status_code == 200  # a link from a mail or a chat
    assert client.post(ACK, headers={"origin": "http://localhost:8000"}).status_code == 200


def test_without_a_token_only_its_own_names_are_answered(root):
    """After DNS rebinding, another site's page has the same origin, but under that site's name."""
    client = console(root, url="https://console.example")
    for host in ("other.example:8000", "localhost.other.example", "127.0.0.1.other.example", "["):
        headers = {"host": host, "origin": f"http://{host}", "sec-fetch-site": "same-origin"}
        assert client.get("/api/plants", headers=headers).status_code == 403
        assert client.post(ACK, headers=headers).status_code == 403
    assert not is_acknowledged(root)
    for host in ("127.0.0.1:8000", "[::1]:8000", "console.example"):
        assert client.get("/api/plants", headers={"host": host}).status_code == 200


def test_requests_have_limits(root):
    client, verdict = console(root), "/api/plants/north/alarms/a1/verdict"
    assert client.post(verdict, content=b" " * (MAX_BODY_BYTES + 1)).status_code == 413
    assert client.post(verdict, content=iter([b" " * MAX_BODY_BYTES] * 2)).status_code == 413
    assert client.get("/?" + "a" * MAX_ADDRESS_BYTES).status_code == 414
    assert client.post(verdict, json={"verdict": "false", "note": "a" * 2001}).status_code == 422
    assert client.post(f"{PAGE}/verdict", data={"verdict": "false", "note": "a" * 2001}).status_code == 400
    assert client.post(f"{PAGE}/ack", data={"who": "a" * 61}).status_code == 400
    assert not is_acknowledged(root)


def test_no_answer_may_be_framed_cached_or_sniffed(root):
    client = console(root)
    for path in ("/", "/api/plants", "/nothing", "/plants/south", "/api/plants/south"):
        headers = client.get(path).headers
        assert "frame-ancestors 'none'" in headers["content-security-policy"]
        assert "unsafe" not in headers["content-security-policy"]
        assert (headers["cache-control"], headers["x-content-type-options"]) == ("no-store", "nosniff")


@pytest.mark.parametrize("token", [None, "", "  "])
def test_without_a_token_it_listens_on_loopback_only(root, monkeypatch, token):
    monkeypatch.setattr("plantwatch.web.sharing.prepare_for_many_threads", lambda: None)
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it began to listen"))
    monkeypatch.delenv("PLANTWATCH_TOKEN", raising=False)
    if token is not None:
        monkeypatch.setenv("PLANTWATCH_TOKEN", token)
    for host in ("0.0.0.0", "::", ""):
        assert "Set PLANTWATCH_TOKEN" in plantwatch(root, "serve", "--host", host, status=2)[1]
