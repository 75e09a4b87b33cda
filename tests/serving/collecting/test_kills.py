"""`plantwatch collect` is killed while it stores readings, and its database is killed too."""

import pytest

from tests.databases import insert, tall
from tests.plants import small_plant
from tests.projects import background, eventually, plantwatch
from tests.servers.mosquitto import mosquitto
from tests.servers.postgresql import postgresql
from tests.serving.collecting.stored import assert_kept_once, collected_files

pytestmark = pytest.mark.slow


def lines_in(root):
    return sum(file.read_bytes().count(b"\n") - 1 for file in collected_files(root))


def test_kills_of_collect_and_of_its_database_lose_and_double_nothing(tmp_path):
    rows = small_plant(40_000, start="2020-01-01").tz_localize("UTC")
    (root := tmp_path / "plant").mkdir()
    with postgresql() as server:
        insert(server.url(), tall(rows[:-200]))
        with background(root, "plantwatch", "collect", server.url()) as (process, _):
            eventually(lambda: collected_files(root), during=process)
        assert 0 < lines_in(root) < rows[:-200].size
        with background(root, "plantwatch", "collect", server.url()) as (process, log):
            eventually(lambda: "Collecting" in log.read_text(), during=process)
            server.kill()
            eventually(lambda: "WARNING Nothing can be read" in log.read_text(), during=process)
            server.start()
            insert(server.url(), tall(rows[-200:]))
            eventually(lambda: lines_in(root) >= rows.size, during=process)
            process.terminate()
            assert process.wait() == 0 and "can be read again" in log.read_text()
        assert "Stored 0 new" in plantwatch(root, "collect", server.url(), "--once")[0]
        server.kill()
        assert "does not answer" in plantwatch(root, "collect", server.url(), "--once", status=2)[1]
    assert_kept_once(root, rows)


def test_a_kill_of_collect_loses_and_doubles_none_of_a_brokers_messages(tmp_path):
    rows = small_plant(3000).tz_localize("UTC")
    messages = [
        (f"plant/{tag}", {"time": time.isoformat(), "value": value})
        for time, tag, value in tall(rows).itertuples()
    ]
    (root := tmp_path / "plant").mkdir()
    with mosquitto("max_queued_messages 0") as broker:
        url = broker.url("plant/#")
        plantwatch(root, "collect", url, "--once")
        broker.publish_all(messages)
        with background(root, "plantwatch", "collect", url) as (process, _):
            eventually(lambda: collected_files(root), during=process)
        plantwatch(root, "collect", url, "--once")
    assert_kept_once(root, rows)
