"""A read-only connection to one table or query, and its keys in connections.yaml."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import sqlalchemy as sql
from pydantic import ConfigDict
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError, NoSuchTableError

from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.core.secrets import hide
from plantwatch.models.core.settings import Settings

Rows = Sequence[Sequence[Any]]

_REFUSED = re.compile(
    r"password|authenticat|does not exist|denied|pg_hba|login failed|certificate", re.IGNORECASE
)
# Without these, a cable that is pulled would hold a query for hours.
_POSTGRESQL_TIMEOUTS = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
}
# The order of insertion, where a table has no key that counts. PostgreSQL reuses the places of deleted rows.
_INSERTED = {"sqlite": "rowid", "postgresql": "age(xmin) DESC, ctid"}
LOCK_SECONDS = 10
_PACKAGES = {"psycopg": '"psycopg[binary]"', "psycopg2": "psycopg2-binary", "MySQLdb": "mysqlclient"}


class SqlSettings(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True, hide_input_in_errors=True)

    table: str | None = None
    """A table or a view, perhaps as SCHEMA.NAME. It may be left out if the database has only one."""
    query: str | None = None
    """A SELECT in place of a table, to join, filter or average. It needs no condition on time."""
    user: str | None = None
    """The name to log in with."""
    password: str | None = None
    """Its password."""
    every: str = "1s"
    """How often to ask for new rows."""
    overlap: str = "10min"
    """How far behind the newest row, at least, a row that is committed late is still found."""
    on_change: bool = False
    """Whether the historian logs a tag only when it changes, so that each value stands until the next."""


class UnreachableError(Exception):
    """The database does not answer at present."""


class ColumnsChangedError(Exception):
    """The columns are no longer those of the last sample."""


class Database:
    """Each query raises `UnreachableError`, or `PlantwatchError` if the database refuses it."""

    def __init__(self, url: str, settings: SqlSettings, folder: Path) -> None:
        if settings.table and settings.query:
            raise PlantwatchError("give a table or a query, not both.")
        self._engine, self._settings = _engine(url, settings, folder), settings
        self._from: Any = None
        self._columns: list[str] = []

    def sample(self, count: int) -> tuple[list[str], Rows]:
        """The columns' names and some rows."""
        with self._connected() as connection:
            self._from = self._readings(connection)
            found = connection.execute(self._everything().limit(count))
            self._columns = list(found.keys())
            return self._columns, found.all()

    def ends(self, time: str, count: int) -> Rows:
        """The first and the last `count` rows in order of the column `time`."""
        query = self._everything().where(_from(time, None)).limit(count)
        with self._connected() as connection:
            first = connection.execute(query.order_by(_column(time))).all()
            return [*first, *reversed(connection.execute(query.order_by(_column(time).desc())).all())]

    def rows(self, time: str, start: Any, limit: int) -> Rows:
        """The first rows in order of the column `time`, from its value `start` on, or from the beginning."""
        query = self._everything().where(_from(time, start)).order_by(_column(time)).limit(limit)
        with self._connected() as connection:
            return self._all(connection.execute(query))

    def as_inserted(self, time: str, start: Any, last: Any, stop: Any = None) -> Rows:
        """The rows from `start` to `last`, and on to just before `stop`, in the order in which they were inserted.

        A view or a query does not tell that order. Its rows are left as they come, since sorting would shuffle those
        of one time.
        """
        end = _column(time) <= last if stop is None else (_column(time) <= last) | (_column(time) < stop)
        query = self._everything().where(_from(time, start), end)
        if not self._settings.query:
            with suppress(PlantwatchError), self._connected() as connection:
                return self._all(connection.execute(query.order_by(self._insertion_order(connection))))
        with self._connected() as connection:
            return self._all(connection.execute(query))

    def count(self, time: str, start: Any, stop: Any) -> int:
        """The number of rows from `start` to just before `stop`."""
        query = sql.select(sql.func.count()).select_from(self._from)
        with self._connected() as connection:
            return int(connection.execute(query.where(_from(time, start), _column(time) < stop)).scalar_one())

    def close(self) -> None:
        self._engine.dispose()

    def _everything(self) -> sql.Select[Any]:
        return sql.select(sql.text("*")).select_from(self._from)

    def _all(self, found: sql.CursorResult[Any]) -> Rows:
        if list(found.keys()) != self._columns:
            raise ColumnsChangedError
        return found.all()

    def _insertion_order(self, connection: sql.Connection) -> Any:
        inspector, table = sql.inspect(connection), (self._from.name, self._from.schema)
        with suppress(NoSuchTableError, NotImplementedError):
            key = inspector.get_pk_constraint(*table)["constrained_columns"]
            for column in inspector.get_columns(*table):
                if [column["name"]] == key and isinstance(column["type"], sql.Integer):
                    return _column(column["name"])
        return sql.text(order) if (order := _INSERTED.get(connection.dialect.name)) else None

    def _readings(self, connection: sql.Connection) -> Any:
        if query := self._settings.query:
            # Every colon is the user's own text. The line break ends any comment in the last line.
            text = query.strip().rstrip(";").replace(":", r"\:") + "\n"
            return sql.text(text).columns().subquery("readings")
        inspector, wanted = sql.inspect(connection), self._settings.table
        schema, _, name = (wanted or "").rpartition(".")
        for place in (None, wanted), (schema or None, name), (schema.lower() or None, name.lower()):
            if place[1] and _has_table(inspector, place[1], place[0]):
                return sql.table(place[1], schema=place[0])
        tables = sorted([*inspector.get_table_names(), *inspector.get_view_names()])
        if not wanted and len(tables) == 1:
            return sql.table(tables[0])
        cause = f"there is no table '{wanted}'" if wanted else "no table is named"
        raise PlantwatchError(
            f"{cause}. Name one with --table, or give --query. The database has: {listed(tables, 20) or 'no tables'}."
        )

    @contextmanager
    def _connected(self) -> Iterator[sql.Connection]:
        """A connection whose transaction is never committed."""
        try:
            connection = self._engine.connect()
        except DBAPIError as error:
            if _REFUSED.search(cause := _cause(error)):
                raise PlantwatchError(
                    f"the database refused the login: {cause}. Check the user, the password and the database's name."
                ) from None
            raise UnreachableError(cause) from None
        try:
            with connection:
                # Without a limit, abandoned queries would pile up behind a lock.
                if connection.dialect.name == "postgresql":
                    connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_SECONDS}s'")
                yield connection
        except DBAPIError as error:
            if error.connection_invalidated or re.search("locked|lock timeout", str(error.orig)):
                raise UnreachableError(_cause(error)) from None
            raise PlantwatchError(
                f"the database refused the query: {_cause(error)}. Check the table or query, and the user's rights."
            ) from None


def _has_table(inspector: sql.Inspector, name: str, schema: str | None) -> bool:
    return (schema is None or schema in inspector.get_schema_names()) and inspector.has_table(name, schema)


def _column(name: str) -> Any:
    return sql.column(sql.quoted_name(name, quote=True))


def _from(time: str, start: Any) -> Any:
    return _column(time).is_not(None) if start is None else _column(time) >= start


def _cause(error: DBAPIError) -> str:
    return hide(" ".join(str(error.orig).partition("\n")[0].split())).rstrip(".")


def _engine(address: str, settings: SqlSettings, folder: Path) -> sql.Engine:
    try:
        url = sql.make_url(re.sub(r"^postgres://", "postgresql://", address))
    except (ArgumentError, ValueError):
        raise PlantwatchError(
            "this is not a database URL. Write it as postgresql://USER:PASSWORD@HOST:PORT/DATABASE or sqlite:///FILE."
        ) from None
    if "@" in f"{url.host}{url.database if url.host else ''}":
        raise PlantwatchError("the password holds an @. In a URL, write it as %40.")
    url = url.set(username=settings.user, password=settings.password)
    options: dict[str, Any] = {}
    if url.get_backend_name() == "sqlite":
        file = folder / (url.database or "")
        if not file.is_file():
            raise PlantwatchError(
                f"there is no file {file}. Write sqlite:///RELATIVE/PATH or sqlite:////FULL/PATH."
            )
        url = url.set(database=f"file:{quote(str(file))}").update_query_dict({"mode": "ro", "uri": "true"})
    elif url.get_backend_name() == "postgresql":
        options["execution_options"] = {"postgresql_readonly": True}
        if url.drivername == "postgresql" or "psycopg" in url.drivername:
            options["connect_args"] = {k: v for k, v in _POSTGRESQL_TIMEOUTS.items() if k not in url.query}
    try:
        return sql.create_engine(url, pool_pre_ping=True, hide_parameters=True, **options)
    except NoSuchModuleError:
        raise PlantwatchError(
            f"{url.drivername}:// is no kind of source. Use opc.tcp://, mqtt://, mqtts://, postgresql://, sqlite:// "
            "or another database that SQLAlchemy has a dialect for."
        ) from None
    except ImportError as error:
        module = (error.name or url.get_driver_name()).partition(".")[0]
        raise PlantwatchError(
            f"the driver {module} is not installed. Run: pip install {_PACKAGES.get(module, module)}"
        ) from None
