"""A mosquitto broker."""

import getpass
import json
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.projects import eventually, free_port
from tests.servers.certificates import self_signed

USER, PASSWORD = "reader", "c0rrect#h@rse"


class Mosquitto:
    """`port` is open to anyone.

    With `secure`, two more ports have TLS, with the certificate `ca` for `localhost`. `login_port` needs USER and
    PASSWORD, and lets that user read `allowed/#` only. `certificate_port` needs the files `client`.
    """

    def __init__(self, folder, lines=(), secure=False):
        self.folder, self.port, self.log = folder, free_port(), folder / "log"
        self._process = self._publisher = None
        lines = [
            "per_listener_settings true",
            f"user {getpass.getuser()}",  # as root it would change to a user who cannot read the folder
            "persistence true",
            f"persistence_location {folder}/",
            "set_tcp_nodelay true",
            *lines,
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            *(self._secure_listeners() if secure else []),
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def _secure_listeners(self):
        self.login_port, self.certificate_port = free_port(), free_port()
        self.ca, key = self_signed(self.folder, "broker")
        self.client = self_signed(self.folder, "client")
        subprocess.run(["mosquitto_passwd", "-c", "-b", self.folder / "users", USER, PASSWORD], check=True)
        (self.folder / "rights").write_text(f"user {USER}\ntopic read allowed/#\n")
        tls = [f"certfile {self.ca}", f"keyfile {key}"]
        return [
            *(f"listener {self.login_port} 127.0.0.1", *tls),
            *(f"password_file {self.folder}/users", f"acl_file {self.folder}/rights"),
            *(f"listener {self.certificate_port} 127.0.0.1", *tls),
            *(f"cafile {self.client[0]}", "require_certificate true", "allow_anonymous true"),
        ]

    def url(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def start(self):
        program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
        assert program, "mosquitto is not installed. On Debian: apt-get install mosquitto"
        with self.log.open("a") as log:
            self._process = subprocess.Popen([program, "-c", self.folder / "mosquitto.conf"], stderr=log)
        eventually(self._listens, during=self._process)

    def stop(self):
        """End it in good order, so that sessions and their queues are there at the next start."""
        self._end(self._process.terminate)

    def kill(self):
        """End it at once. It forgets all that came since it last stopped."""
        self._end(self._process.kill)

    def publish(self, topic, *messages, qos=1, retain=False):
        """Send bytes, text, or anything else as JSON. Returns when the broker has them all."""
        self.publish_all([(topic, message) for message in messages], qos, retain)

    def publish_all(self, messages, qos=1, retain=False):
        """Send pairs of a topic and a message."""
        if not self._publisher:
            self._publisher = Client(CallbackAPIVersion.VERSION2, "publisher")
            self._publisher.connect("127.0.0.1", self.port)
            self._publisher.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._publisher.loop_start()
            eventually(self._publisher.is_connected)
        for topic, message in messages:
            payload = message if isinstance(message, bytes | str) else json.dumps(message)
            sent = self._publisher.publish(topic, payload, qos, retain)
        if not qos:  # the broker answers in order, and does not answer QoS 0
            sent = self._publisher.publish("$end", b"", 1)
        sent.wait_for_publish(120)
        assert sent.is_published()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _end(self, signal):
        if self._publisher:
            self._publisher.disconnect()
            self._publisher.loop_stop()
            self._publisher = None
        signal()
        self._process.wait()


@contextmanager
def mosquitto(*lines, secure=False):
    """A running broker. `lines` are added to its settings."""
    with tempfile.TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder), lines, secure)
        broker.start()
        try:
            yield broker
        finally:
            broker.kill()
