"""Tables of readings in tests."""

import sqlalchemy as sql

from plantwatch.sources.live.base import Reading


def tall(readings):
    """A row for each sensor and time."""
    return readings.rename_axis(columns="tag").stack().dropna().rename("value").reset_index("tag")


def readings_of(frame):
    """The readings that a source should give for these rows."""
    return {Reading(time.value, tag, float(value)) for time, tag, value in tall(frame).itertuples()}


def insert(url, readings, table="readings"):
    """Add the rows of a frame whose index is `time`. The table is made if need be."""
    engine = sql.create_engine(url)
    readings.to_sql(table, engine, if_exists="append")
    engine.dispose()


def execute(url, *statements):
    engine = sql.create_engine(url)
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)
    engine.dispose()
