import pytest

from plantwatch.serving.alarm_log.database import AlarmLog
from tests.servers.webhook import webhook


@pytest.fixture
def log(tmp_path):
    return AlarmLog(tmp_path / "operations" / "alarms.db", "mill")


@pytest.fixture
def hook():
    with webhook() as receiver:
        yield receiver
