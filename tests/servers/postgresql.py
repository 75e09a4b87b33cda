"""A PostgreSQL server."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.projects import free_port

PASSWORD = "tr0ub4dor@pg"


class Postgres:
    """The user `postgres` needs no password. Any other user does."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if self._user:
            shutil.chown(folder, self._user)
        self._run("initdb", "-D", "data", "-U", "postgres", "-E", "UTF8", "--no-sync")
        (folder / "data" / "pg_hba.conf").write_text(
            "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        )

    def url(self, database="postgres", user="postgres"):
        return f"postgresql://{user}@127.0.0.1:{self.port}/{database}"

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c fsync=off"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-w", "-o", options, "start")

    def kill(self):
        self._run("pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop", check=False)

    def _run(self, program, *arguments, check=True):
        found = shutil.which(program) or max(
            Path("/usr/lib/postgresql").glob(f"*/bin/{program}"), default=None
        )
        assert found, "PostgreSQL is not installed. On Debian: apt-get install postgresql"
        done = subprocess.run(
            [found, *arguments], cwd=self.folder, user=self._user, capture_output=True, text=True, check=False
        )
        assert not (check and done.returncode), done.stderr


@contextmanager
def postgresql():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are closed to other users
        server = Postgres(Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.kill()
