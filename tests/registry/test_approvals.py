"""Approve, reject and roll back, as the console calls them."""

import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.registry.aliases import history
from plantwatch.registry.approvals import approve, reject, roll_back
from plantwatch.registry.connection import Registry
from tests.projects import aliases_of, plantwatch, run_stages, set_params


def test_the_history_names_who_decided(trained):
    registry = Registry(trained, "plant")
    approve(registry, 1, "night shift", "quieter\x00")
    with pytest.raises(
        PlantwatchError, match=r"Nothing was changed: the champion is now cusum \(version 1\)"
    ):
        roll_back(registry, "day shift", champion=3)
    with pytest.raises(PlantwatchError, match="does not wait for approval"):
        reject(registry, 1, "day shift")
    assert roll_back(registry, "day shift", champion=1).number == 3
    assert [(move.who, move.why) for move in history(registry) if move.alias == "champion"][1:] == [
        ("night shift", "Approved, although it did not pass the gate. quieter"),
        ("day shift", "Rolled back from cusum (version 1)."),
    ]


def test_a_rejected_version_is_not_put_forward_again(trained):
    set_params(trained, gate={"approval": "manual"}, registry={"name": "other"})
    run_stages(trained, until="promote")
    assert "pca (version 3) is rejected" in plantwatch(trained, "registry", "reject", "--note", "noisy")[0]
    assert "Rejected. noisy" in plantwatch(trained, "registry", "history")[0]
    set_params(trained, gate={"approval": "auto"})
    assert "passed the gate, but was rejected earlier" in run_stages(trained)
    assert set(aliases_of(trained)) == {"baseline"}
    plantwatch(trained, "registry", "approve", 3)
    assert aliases_of(trained)["champion"] == ("pca", 3)
