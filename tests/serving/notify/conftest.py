import pytest

from plantwatch.store.database import Store
from tests.servers.webhook import webhook


@pytest.fixture
def log(tmp_path):
    return Store(tmp_path / "operations" / "alarms.db", "mill")


@pytest.fixture
def hook():
    with webhook() as receiver:
        yield receiver
