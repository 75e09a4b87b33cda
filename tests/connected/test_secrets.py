"""No secret reaches Git, DVC, MLflow, Prefect, a log, a page or an error."""

import subprocess
from urllib.parse import quote

import httpx
import pytest

from tests.databases import execute, insert
from tests.projects import answers, background, command, eventually, free_port, new_project, set_params
from tests.servers import mosquitto, opcua, postgresql
from tests.servers.mail import mail_server
from tests.servers.webhook import webhook
from tests.serving.notify.logs import configure
from tests.watching import NEW

pytestmark = pytest.mark.slow

RIGHT = {
    "PLC": opcua.PASSWORD,
    "BROKER": mosquitto.PASSWORD,
    "DATABASE": postgresql.PASSWORD,
    "MAIL": "m@il/w0rd",
    "HOOK": "t0ken-of-the-hook",
    "PLANTWATCH_TOKEN": "t0ken-of-the-console",
}
WRONG = {name: f"wr0ng:{name.lower()}@w0rd" for name in RIGHT}
GIT = {f"GIT_{who}_{what}": "test" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")}


def leaked(content):
    secrets = [*RIGHT.values(), *WRONG.values()]
    return [
        secret for secret in secrets if secret.encode() in content or quote(secret, "").encode() in content
    ]


@pytest.fixture
def connected(tmp_path):
    """A project with three sources and two destinations, each behind a login."""
    root = new_project(tmp_path)
    set_params(root, retrain={"settle_seconds": 0})
    with (
        opcua.opcua_server(secure=True) as plc,
        mosquitto.mosquitto(secure=True) as broker,
        postgresql.postgresql() as database,
        mail_server(password=RIGHT["MAIL"]) as mail,
        webhook() as hook,
    ):
        plc.write_frame(NEW[:10])
        insert(database.url(), NEW)
        execute(
            database.url(),
            f"CREATE USER reader PASSWORD '{RIGHT['DATABASE']}'",
            "GRANT SELECT ON readings TO reader",
        )
        sources = {
            "plc": {"url": plc.url, "user": opcua.USER, "password": "${PLC}"},
            "broker": {
                "url": f"mqtts://{mosquitto.USER}:${{BROKER}}@localhost:{broker.login_port}/allowed/a",
                "ca": str(broker.ca),
            },
            "historian": database.url(user="reader:${DATABASE}"),
        }
        notify = [mail.url.replace("://", "://plantwatch:${MAIL}@"), hook.url + "/${HOOK}"]
        configure(root, sources=sources, watch=["historian"], notify=notify)
        yield root, mail, hook, database.url(user=f"reader:{quote(RIGHT['DATABASE'], '')}")


def test_no_secret_is_stored_shown_or_sent(connected):
    root, mail, hook, typed_url = connected
    said = ""
    for name in "plc", "broker", "historian":
        refusal = command(root, "plantwatch", "collect", name, "--once", env=WRONG, status=2)
        assert name in refusal and "password" in refusal
        said += refusal + command(root, "plantwatch", "collect", name, "--once", env=RIGHT)
    said += command(root, "plantwatch", "notify", "test", env=WRONG, status=None)
    said += command(root, "plantwatch", "retrain", env=RIGHT)
    said += command(root, "plantwatch", "watch", typed_url, "--once", "--since", "2025-01-22", env=RIGHT)

    port, bearer = free_port(), {"Authorization": f"Bearer {RIGHT['PLANTWATCH_TOKEN']}"}
    with background(root, "plantwatch", "serve", "--port", port, env=RIGHT) as (server, log):
        eventually(lambda: "Watching historian" in log.read_text(), during=server)
        eventually(lambda: answers(f"http://127.0.0.1:{port}/healthz"), during=server)
        for page in "", "plants/plant", "api/plants", "api/plants/plant/alarms", "metrics":
            said += httpx.get(f"http://127.0.0.1:{port}/{page}", headers=bearer).raise_for_status().text
    with background(root, "plantwatch", "status", "--json", env=RIGHT) as (status, printed):
        status.wait(120)
    assert '"healthy"' in printed.read_text()
    said += log.read_text() + printed.read_text()

    assert "open" in {event["event"] for event in hook.events} and mail.mails
    assert leaked(f"{said} {hook.events} {[each.as_string() for each in mail.mails]}".encode()) == []
    for words in ["add", "--all"], ["commit", "--quiet", "--message", "All"]:
        subprocess.run(["git", *words], cwd=root, env=GIT, check=True)
    tracked = subprocess.check_output(["git", "ls-files"], cwd=root, text=True).split()
    assert "connections.yaml" in tracked and not [name for name in tracked if name.endswith(".pem")]
    files = [file for file in root.rglob("*") if file.is_file()]
    assert {"prefect.db", "mlflow.db", "alarms.db", "dvc.lock", "opcua-client-key.pem"} <= {
        f.name for f in files
    }
    assert [file for file in files if leaked(file.read_bytes())] == []
