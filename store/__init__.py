"""The alarm log: a SQLite database in the project, which several processes use at once.

- `database`: opens the log, and holds its tables
- `events`: all that people are told of, in order. It is also the outbox of notifications
- `alarms`: each alarm, and what people have said of it
- `rows`: the newest scored rows, and those around each alarm
- `watchers`: what each `watch` last said of itself, and the plant's state that follows from it
"""
