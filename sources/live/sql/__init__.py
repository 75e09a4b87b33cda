"""Readings from a SQL table or query, through SQLAlchemy.

- `source`: polls for new rows, and for rows that were committed late
- `layout`: what the columns mean, decided as for an export
- `database`: the read-only connection and its queries
- `settings`: the keys of a SQL source in connections.yaml
"""
