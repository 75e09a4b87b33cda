"""Readings from a SQL table or query, through SQLAlchemy.

- `source`: polls for new rows, for rows that were committed late, and for the second pass of the autumn hour
- `layout`: what the columns mean, decided as for an export
- `database`: the read-only connection, its queries, and its keys in connections.yaml
"""
