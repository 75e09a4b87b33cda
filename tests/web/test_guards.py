from fastapi.testclient import TestClient

from plantwatch.web.access import Access
from plantwatch.web.app import build_app
from plantwatch.web.fleet import Fleet


def test_the_token_guards_all_but_health(tmp_path):
    (tmp_path / "params.yaml").write_text("registry: {name: north}")
    client = TestClient(build_app(Fleet([tmp_path]), Access("right")))
    assert client.get("/healthz").status_code == 200
    assert client.get("/api/plants", headers={"authorization": "Bearer wrong"}).status_code == 401
    (plant,) = client.get("/api/plants", headers={"authorization": "Bearer right"}).json()
    assert (plant["name"], plant["state"]) == ("north", "blind")
