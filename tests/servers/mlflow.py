"""An MLflow server as a team runs it: on PostgreSQL, and serving the artifacts itself."""

from contextlib import contextmanager
from dataclasses import dataclass

import psycopg

from tests.projects import answers, background, eventually, free_port
from tests.servers.postgresql import postgresql

REGISTRY_TABLES = (
    "registered_models",
    "registered_model_tags",
    "registered_model_aliases",
    "model_versions",
    "model_version_tags",
    "runs",
    "tags",
)


@dataclass
class Mlflow:
    port: int
    database: str

    def sql(self, statements):
        with psycopg.connect(self.database) as connection:
            connection.execute(statements)

    @contextmanager
    def saved(self):
        """Yields a function that puts the versions, aliases and runs back as they are now."""
        self.sql("".join(f"CREATE TABLE saved_{name} AS TABLE {name};" for name in REGISTRY_TABLES))
        refill = (f"DELETE FROM {name}; INSERT INTO {name} TABLE saved_{name};" for name in REGISTRY_TABLES)
        # Foreign keys are not checked.
        statements = "SET session_replication_role = replica;" + "".join(refill)
        try:
            yield lambda: self.sql(statements)
        finally:
            self.sql("".join(f"DROP TABLE saved_{name};" for name in REGISTRY_TABLES))


@contextmanager
def mlflow_server(folder):
    """The artifacts go to `folder`/mlartifacts."""
    with postgresql() as database:
        server = Mlflow(free_port(), database.url())
        flags = ["--backend-store-uri", server.database, "--host", "127.0.0.1", "--port", server.port]
        env = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        with background(folder, "mlflow", "server", *flags, "--workers", 1, env=env) as (process, _):
            eventually(lambda: answers(f"http://127.0.0.1:{server.port}/health"), 300, process)
            yield server
