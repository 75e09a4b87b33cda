"""The keys of a SQL source in connections.yaml."""

from pydantic import ConfigDict

from plantwatch.models.core.settings import Settings

READING_KEYS = (
    "shape", "time_column", "time_format", "date_order", "time_zone", "tag_column", "value_column",
    "quality_column", "good_quality", "ignore_columns", "keep_columns",
)  # fmt: skip
"""The `ingest` settings that a SQL source may have too, with the same meaning."""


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
