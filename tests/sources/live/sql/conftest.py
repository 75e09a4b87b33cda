from contextlib import ExitStack, closing
from itertools import count

import pytest

from plantwatch.sources.live.sql.source import SqlSource
from plantwatch.sources.settings import IngestSettings
from tests.databases import execute
from tests.servers.postgresql import postgresql

NUMBERS = count()


@pytest.fixture(scope="package")
def server():
    with postgresql() as running:
        yield running


@pytest.fixture
def postgres(server):
    """The URL of an empty database, whose sessions are two hours ahead of UTC."""
    name = f"plant{next(NUMBERS)}"
    execute(server.url(), f"CREATE DATABASE {name}", f"ALTER DATABASE {name} SET timezone = 'Africa/Cairo'")
    return server.url(name)


@pytest.fixture
def sqlite(tmp_path):
    return f"sqlite:///{tmp_path}/plant.db"


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def url(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def opened(tmp_path):
    with ExitStack() as stack:

        def open_source(url, since=None, **options):
            source = SqlSource("historian", url, {"every": "1ms"} | options, tmp_path, IngestSettings())
            stack.enter_context(closing(source)).open(since)
            return source

        yield open_source
