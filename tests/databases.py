"""Tables of readings in tests."""

import sqlalchemy as sql


def tall(readings):
    """A row for each sensor and time."""
    return readings.rename_axis(columns="tag").stack().dropna().rename("value").reset_index("tag")


def insert(url, readings, table="readings"):
    """Add the rows of a frame whose index is `time`. The table is made if need be."""
    engine = sql.create_engine(url)
    readings.to_sql(table, engine, if_exists="append")
    engine.dispose()


def execute(url, *statements):
    engine = sql.create_engine(url)
    with engine.begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)
    engine.dispose()
