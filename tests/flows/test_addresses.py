import socket

import pytest

from plantwatch.flows.runtime.addresses import names_of, warn_if_open
from plantwatch.models.core.errors import PlantwatchWarning


@pytest.fixture(autouse=True)
def named_machine(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Pump-House")
    monkeypatch.setattr(socket, "getfqdn", lambda: "pump-house.example")


def test_a_server_on_every_address_has_the_machines_names():
    assert names_of("0.0.0.0")[:2] == ["pump-house", "pump-house.example"]
    assert "127.0.0.1" in names_of("0.0.0.0")


@pytest.mark.filterwarnings("error")
def test_only_a_host_that_others_can_reach_is_warned_of():
    for host in ("localhost", "127.0.0.1"):
        warn_if_open(host)
    for host in ("0.0.0.0", "pump-house.example"):
        with pytest.warns(PlantwatchWarning, match="no login. Anyone who can reach pump-house"):
            warn_if_open(host)
