import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.serving.notify.channels.privacy import public_name
from plantwatch.serving.notify.courier import Courier
from plantwatch.serving.notify.destinations import destinations_of
from plantwatch.serving.notify.notifier import Notifier
from plantwatch.store.events import NOTICE, add_event
from tests.projects import plantwatch
from tests.serving.notify.logs import configure, open_alarm


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("htps://127.0.0.1/T0KEN", "htps://... cannot be used"),
        ("127.0.0.1/T0KEN", "starts with a scheme"),
        ("http:///T0KEN", "host or port"),
        ("http://127.0.0.1:99999/T0KEN", "host or port"),
        ("http://me:T0KEN/x@127.0.0.1/", "%2F"),
        ("alertmanager://me:T0KEN@127.0.0.1:port", "host or port"),
        (
            "mailto://me:T0KEN@127.0.0.1:25?from=a@example.org&to=nobody",
            "mailto://127.0.0.1:25 cannot be used",
        ),
        ("tgram://T0KEN", "tgram://... cannot be used"),
        ("${UNSET_HOOK}", "UNSET_HOOK is not set"),
        ({"uri": "http://127.0.0.1/T0KEN"}, "needs a `url`"),
        ({"url": "http://127.0.0.1/T0KEN", "events": "alarm"}, "Did you mean 'alarms'"),
        ({"url": "http://127.0.0.1/T0KEN", "event": "alarms"}, "events"),
        ({"url": "http://127.0.0.1/", "headers": {"Authorization": "T0KEN\n"}}, "header"),
        ({"url": "json://127.0.0.1/", "headers": {"Authorization": "T0KEN"}}, "only a webhook"),
    ],
)
def test_a_mistake_is_named_without_its_secret(tmp_path, entry, words):
    configure(tmp_path, notify=["http://127.0.0.1/right", entry])
    with pytest.raises(PlantwatchError) as error:
        destinations_of(Project(tmp_path))
    assert str(error.value).startswith("connections.yaml: notify, entry 2: ")
    assert words in str(error.value) and "T0KEN" not in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        "notify: http://127.0.0.1/T0KEN",
        "notify:\n  url: http://127.0.0.1/T0KEN",
        "notify:\n  - [http://127.0.0.1/T0KEN]",
        "notify:\n  - http://127.0.0.1/T0KEN: alarms",
        'notify:\n  - "http://127.0.0.1/T0KEN',
        "notify:\n  - url: http://127.0.0.1/T0KEN\n    url: http://127.0.0.1/T0KEN",
        "http://127.0.0.1/T0KEN: notify",
        "notfy:\n  - http://127.0.0.1/T0KEN",
    ],
)
def test_a_misshapen_file_is_not_quoted(tmp_path, text):
    (tmp_path / "connections.yaml").write_text(text)
    with pytest.raises(PlantwatchError, match=r"connections\.yaml") as error:
        destinations_of(Project(tmp_path))
    assert "T0KEN" not in str(error.value)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(
    st.sampled_from(["http://me:{}@host/", "https://host/{}", "mailto://host?pass={}", "slack://{}/a"]),
    st.text("ab1:/@?#%&= ", max_size=4),
    st.text("ab1:/@?#%&= ", max_size=4),
)
def test_a_name_never_holds_a_secret(form, before, after):
    assert "T0KEN" not in public_name(form.format(f"{before}T0KEN{after}"))


def test_topics_headers_and_secrets_from_a_file(tmp_path, log, hook):
    (tmp_path / "token").write_text("T0KEN\n")
    entry = {"url": hook.url, "events": ["alarms"], "headers": {"Authorization": "Bearer ${file:token}"}}
    configure(tmp_path, notify=[entry])
    with Notifier(log, destinations_of(Project(tmp_path))):
        add_event(log, NOTICE, "n", message="Not wanted.")
        logged = open_alarm(log, "a")
    assert hook.events == [logged] and hook.requests[0]["headers"]["Authorization"] == "Bearer T0KEN"


def test_a_url_in_both_places_is_one_destination(tmp_path):
    configure(tmp_path, notify=["http://127.0.0.1/a", "http://127.0.0.1/b"])
    found = destinations_of(Project(tmp_path), ["http://127.0.0.1/a"])
    assert [each.name for each in found] == ["http://127.0.0.1", "http://127.0.0.1 (2)"]


def test_what_waits_is_shown_and_is_sent_once_the_password_is_mended(trained, hook):
    def sender(password):
        configure(trained, notify=[hook.url.replace("://", f"://me:{password}@")])
        return Courier(log, destinations_of(Project(trained))[0], None)

    log, hook.answer = store_of(Project(trained)), lambda body: 401
    wrong, logged = sender("wrong-word"), open_alarm(log, "a")
    wrong.deliver()
    assert "Waiting: 1 event. It answered 401" in plantwatch(trained, "notify", "status")[0]
    hook.answer = lambda body: 200
    sender("right-word").deliver()
    assert hook.events == [logged] and "Nothing waits" in plantwatch(trained, "notify", "status")[0]
