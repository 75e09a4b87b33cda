"""What is particular to a database server."""

from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pandas as pd
import pytest
import sqlalchemy as sql

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.live.sql import database
from tests.databases import execute, insert, readings_of, tall
from tests.plants import small_plant
from tests.servers.postgresql import PASSWORD
from tests.sources.live.polling import poll_until, read

pytestmark = pytest.mark.slow

ROWS = small_plant(60).tz_localize("UTC")


def test_a_transaction_that_ends_after_later_ones_is_not_missed(postgres, opened):
    insert(postgres, ROWS[:30])
    source, engine = opened(postgres), sql.create_engine(postgres, poolclass=sql.NullPool)
    with engine.begin() as slow:
        ROWS[30:31].to_sql("readings", slow, if_exists="append")
        insert(postgres, ROWS[31:])
        assert set(read(source, 59 * 4).readings) == readings_of(ROWS) - readings_of(ROWS[30:31])
    poll_until(source, lambda total: readings_of(ROWS[30:31]) <= set(total.readings))


def test_decimals_integers_and_flags_are_numbers_and_a_query_may_cast(postgres, opened):
    insert(postgres, ROWS)
    query = (
        "SELECT time::timestamptz, flow::numeric(8, 3), round(level)::int AS level, flow > 50 AS running, "
        "pressure::real FROM readings"
    )
    wanted = ROWS.assign(level=ROWS["level"].round(), running=ROWS["flow"] > 50).drop(columns="temperature")
    assert set(read(opened(postgres, query=query), 240).readings) == readings_of(wanted)


def test_a_query_can_average_on_the_server(postgres, opened):
    insert(postgres, tall(ROWS))
    query = (
        "SELECT date_bin('1 hour', time, '2000-01-01Z') AS time, tag, max(value) AS value FROM readings "
        "GROUP BY 1, 2"
    )
    assert set(read(opened(postgres, query=query), 40).readings) == readings_of(ROWS.resample("h").max())


def test_a_view_in_another_schema(postgres, opened):
    insert(postgres, ROWS)
    execute(postgres, "CREATE SCHEMA site", "CREATE VIEW site.flows AS SELECT time, flow FROM readings")
    assert set(read(opened(postgres, table="Site.Flows"), 60).readings) == readings_of(ROWS[["flow"]])


def test_a_query_cannot_write_even_as_the_owner(postgres, opened):
    insert(postgres, ROWS)
    execute(postgres, "CREATE FUNCTION wipe() RETURNS int AS 'DELETE FROM readings RETURNING 1' LANGUAGE sql")
    with pytest.raises(PlantwatchError, match="read-only"):
        opened(postgres, query="SELECT *, wipe() FROM readings")
    escape = "SELECT 1) AS x; COMMIT; DELETE FROM readings; COMMIT; SELECT * FROM (SELECT * FROM readings"
    with pytest.raises(PlantwatchError, match="refused the query"):
        opened(postgres, query=escape)
    assert set(read(opened(postgres), 240).readings) == readings_of(ROWS)


def test_a_killed_server_is_a_problem_until_it_is_back(server, postgres, opened):
    insert(postgres, ROWS[:30])
    early = opened(postgres)
    read(early, 120)
    server.kill()
    try:
        late = opened(postgres)
        poll_until(early, lambda _: early.problem)
        assert "does not answer" in early.problem and "does not answer" in late.problem
    finally:
        server.start()
    insert(postgres, ROWS[30:])
    poll_until(early, lambda total: readings_of(ROWS[30:]) <= set(total.readings))
    assert set(read(late, 240).readings) == readings_of(ROWS)
    assert early.problem is None and late.problem is None


def test_a_restart_between_two_queries_goes_unnoticed(server, postgres, opened):
    insert(postgres, ROWS)
    source = opened(postgres)
    server.kill()
    server.start()
    assert set(source.poll(1).readings) == readings_of(ROWS)


def test_a_lock_holds_up_neither_a_query_for_ever_nor_closing(postgres, opened, monkeypatch):
    insert(postgres, ROWS)
    source, closed = opened(postgres), opened(postgres)
    with ThreadPoolExecutor(1) as pool, sql.create_engine(postgres, poolclass=sql.NullPool).begin() as owner:
        owner.exec_driver_sql("LOCK TABLE readings")
        monkeypatch.setattr(database, "LOCK_SECONDS", 600)
        polling = pool.submit(closed.poll, 1)
        while not owner.exec_driver_sql("SELECT count(*) FROM pg_locks WHERE NOT granted").scalar():
            assert not polling.done()
        closed.close()
        assert not polling.done()
        monkeypatch.setattr(database, "LOCK_SECONDS", 0.05)
        poll_until(source, lambda _: "does not answer" in str(source.problem))
    assert set(read(source, 240).readings) == readings_of(ROWS) and source.problem is None


def test_logins(server, postgres, opened):
    insert(postgres, ROWS)
    execute(postgres, f"CREATE USER reader PASSWORD '{PASSWORD}'")

    def url(password):
        return postgres.replace("postgres@", f"reader:{password}@")

    with pytest.raises(PlantwatchError, match="permission denied for table readings"):
        opened(url(quote(PASSWORD)))
    execute(postgres, "GRANT SELECT ON readings TO reader")
    assert read(opened(url(quote(PASSWORD))), 240).readings
    assert read(opened(postgres, user="reader", password=PASSWORD), 240).readings
    for address, message in [
        (url(PASSWORD), "write it as %40"),
        (url("tr0ub4dor"), 'password authentication failed for user "reader"'),
        (server.url("plnat"), 'database "plnat" does not exist'),
    ]:
        with pytest.raises(PlantwatchError, match=message) as error:
            opened(address)
        assert "tr0ub4dor" not in str(error.value)


def test_the_hour_that_repeats_in_the_servers_zone(postgres, opened):
    rows = small_plant(60, start="2025-10-30 16:00").tz_localize("UTC")
    source = None
    for row in range(0, 60, 3):
        insert(postgres, part := rows[row : row + 3])
        source = source or opened(postgres, since=pd.Timestamp("2025-10-30", tz="UTC"))
        found = poll_until(source, lambda total, part=part: readings_of(part) <= set(total.readings))
        assert set(found.readings) <= readings_of(rows)
