"""Retraining and the registry tell of their events themselves, with no `watch` running."""

import errno

import pytest

from plantwatch.models.core.errors import PlantwatchWarning
from plantwatch.project.paths import Project
from plantwatch.serving.notify import courier
from plantwatch.serving.notify.announcements import announce_failure, announce_gate, send_waiting
from plantwatch.store.database import Store
from tests.projects import command, new_project, plantwatch, set_params
from tests.servers.mail import mail_server, text_of
from tests.servers.webhook import webhook
from tests.serving.notify.logs import configure, notifier

SECRET = "hunter2-Zq81"


def test_promotions_approvals_and_rollbacks_are_sent(trained, hook):
    configure(trained, notify=[hook.url])
    announce_gate(Project(trained))
    plantwatch(trained, "registry", "approve", "cusum", "--note", "quieter at night")
    plantwatch(trained, "registry", "rollback")
    first, approved, rolled_back = hook.events
    assert (first["event"], first["version"], first["plant"]) == ("promoted", 3, "plant")
    assert approved["event"] == "promoted" and approved["version"] != 3
    assert approved["message"].startswith("cusum") and approved["message"].endswith("quieter at night")
    assert (rolled_back["event"], rolled_back["version"]) == ("rolled-back", 3)


def test_a_failure_is_told_once_a_day_even_with_broken_settings(tmp_path, hook):
    configure(tmp_path, notify=[hook.url])
    (tmp_path / "params.yaml").write_text("registry: [")
    for cause in ("One cause.", "One cause.", "Another."):
        announce_failure(Project(tmp_path), cause)
    assert [event["message"].split(". ")[-1] for event in hook.events] == ["One cause.", "Another."]
    assert {(event["event"], event["plant"]) for event in hook.events} == {
        ("retraining-failed", tmp_path.name)
    }


def test_what_one_command_could_not_send_the_next_one_does(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(courier, "FIRST_RETRY_SECONDS", 0.01)
    configure(tmp_path, notify=[hook.url])
    hook.answer = lambda body: 503
    with pytest.warns(PlantwatchWarning, match="1 event of .* did not reach"):
        announce_failure(Project(tmp_path), "A cause.")
    hook.answer = lambda body: 200
    send_waiting(Project(tmp_path))
    assert len(hook.events) == 1


def test_a_command_without_the_secret_leaves_the_event_to_watch(tmp_path, hook):
    configure(tmp_path, notify=["${UNSET_HOOK}"])
    with notifier(Store(tmp_path / "operations" / "alarms.db", "mill"), hook.url):
        with pytest.warns(PlantwatchWarning, match="cannot notify anyone.*UNSET_HOOK is not set"):
            announce_failure(Project(tmp_path), "A cause.")
        assert hook.wait_for(1)[0]["event"] == "retraining-failed"


def test_a_failure_on_a_full_disk_is_still_told(tmp_path, hook, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "disk full")

    configure(tmp_path, notify=[hook.url])
    monkeypatch.setattr(Store, "writing", full)
    announce_failure(Project(tmp_path), "The disk is full.")
    assert len(hook.events) == 1


def test_a_project_that_notifies_no_one_gets_no_log(tmp_path):
    announce_failure(Project(tmp_path), "A cause.")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_retrain_mails_a_waiting_approval_and_a_failure_and_keeps_the_secret(tmp_path):
    root = new_project(tmp_path)
    set_params(root, retrain={"settle_seconds": 0}, gate={"approval": "manual"})
    with mail_server(password=SECRET) as server, webhook(lambda body: 401) as refusing:
        login = server.url.replace("://", "://plantwatch:${SECRET}@")
        configure(root, notify=[login, refusing.url + "/${SECRET}"], console="http://127.0.0.1:8080")
        said = command(root, "plantwatch", "retrain", env={"SECRET": SECRET})
        (root / "data" / "raw" / "broken.csv").write_text("time,flow,flow\n2025-01-22 00:00,1,2\n")
        said += command(root, "plantwatch", "retrain", env={"SECRET": SECRET}, status=2)
    waiting, failed = server.mails
    assert waiting["Subject"] == "plant: a promotion waits for approval"
    assert "registry approve 3" in text_of(waiting) and "8080/plants/plant/promotions" in text_of(waiting)
    assert failed["Subject"] == "plant: retraining failed" and "broken.csv" in text_of(failed)
    assert refusing.requests[0]["path"] == f"/hook/{SECRET}"
    assert "answered 401" in said and SECRET not in said
    stored = [file for file in root.rglob("*") if file.is_file()]
    assert {"prefect.db", "mlflow.db", "alarms.db", "worker.log"} <= {file.name for file in stored}
    assert [file for file in stored if SECRET.encode() in file.read_bytes()] == []
