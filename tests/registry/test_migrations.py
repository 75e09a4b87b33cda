"""The registries of earlier releases read as today's, before and after their new tags are stored."""

import json
from itertools import count

import pytest

from plantwatch.registry import aliases
from plantwatch.registry.client_reader import ClientReader
from plantwatch.registry.connection import Registry
from plantwatch.registry.local_copies import load_copy
from plantwatch.registry.migrations import CURRENT, migrate
from plantwatch.registry.versions import find, holders, versions
from tests.projects import plantwatch
from tests.promises.conftest import SAMPLES, restore  # noqa: F401

RELEASES = sorted(folder.name for folder in SAMPLES.glob("release-*"))


@pytest.fixture
def old(request, restore):  # noqa: F811
    return Registry(restore(getattr(request, "param", "release-c0439ae")), "plant")


def stored(registry):
    reader = ClientReader(registry)
    return [record.tags for record in (reader.model(), *reader.all())]


def change(registry):
    with aliases.changing(registry):
        pass


@pytest.mark.parametrize("old", RELEASES, indirect=True)
def test_a_look_up_writes_nothing_and_the_first_change_stores_what_it_saw(old):
    before, seen = stored(old), versions(old)
    assert aliases.chosen_with(find(old, "champion")) in ("proven", "likely")
    assert stored(old) == before

    change(old)
    after = stored(old)
    assert versions(old) == seen
    assert after[1:] == [version.tags for version in seen]
    assert {tags["format"] for tags in after} == {CURRENT}
    for was, now in zip(before, after, strict=True):
        assert all(now[tag].startswith(value.removesuffix("}")) for tag, value in was.items())
    change(old)
    assert stored(old) == after


def test_what_the_gate_passed_was_proven_and_each_version_has_its_own_report(old):
    assert [(each.tags["proof"], each.tags["report"]) for each in versions(old)] == [
        ("none", "1"),
        ("none", "2"),
        ("proven", "3"),
    ]
    assert [(move.alias, move.proof) for move in aliases.history(old)] == [
        ("baseline", None),
        ("champion", "proven"),
    ]


def test_a_migration_that_stops_after_any_write_reads_the_same_and_is_finished(old, monkeypatch):
    seen, set_tag = versions(old), old.client.set_model_version_tag

    def set_tag_and_die(*arguments):
        set_tag(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(old.client, "set_model_version_tag", set_tag_and_die)
    with old.locked():
        for stops in count():  # noqa: B007
            try:
                migrate(old)
                break
            except KeyboardInterrupt:
                assert versions(old) == seen
    assert stops == 3 * 3 + 2  # each version's proof, report and format, and two moves
    assert stored(old)[1:] == [version.tags for version in seen]


def test_moves_that_an_earlier_release_left_unfinished_are_finished(old):
    said = {"time": "2025-02-01T00:00:00.000001+00:00", "who": "the gate", "why": "", "evidence": "labelled"}
    moves = [
        {"alias": "previous", "version": 3, "before": None, **said},
        {"alias": "champion", "version": 2, "before": 3, **said},
    ]
    old.client.set_registered_model_tag("plant", "pending_moves", json.dumps({"moves": moves, "hold": False}))
    change(old)
    assert (holders(old)["champion"].number, holders(old)["previous"].number) == (2, 3)
    assert aliases.chosen_with(find(old, 2)) == "proven"
    assert "pending_moves" not in stored(old)[0]


def test_an_earlier_local_copy_is_upgraded_while_the_registry_is_away(trained):
    file = trained / ".plantwatch" / "monitors" / "champion" / "version.json"
    record = json.loads(file.read_text())
    for tag in ("format", "proof"):
        del record["version"]["tags"][tag]
    file.write_text(json.dumps(record))
    (trained / "mlflow.db").unlink()
    assert load_copy(Registry(trained, "plant"), "champion")[0].proof == "proven"


def test_a_newer_format_is_refused_and_left_alone_and_scoring_goes_on(trained):
    registry, newer = Registry(trained, "plant"), int(CURRENT) + 1
    registry.client.set_model_version_tag("plant", "3", "format", newer)
    registry.client.set_registered_model_tag("plant", "format", newer)
    before = stored(registry)
    for action in (["list"], ["approve", 1], ["prune"]):
        assert "Upgrade plantwatch" in plantwatch(trained, "registry", *action, status=1)[1]
    assert stored(registry) == before
    assert "local copy of pca (version 3)" in plantwatch(trained, "detect", "data/raw/history.csv")[1]
