"""What the services keep of a plant. Several processes use it at once. Every record is keyed by its machine.

- `database`: opens the SQLite database, and holds its tables, their migrations and small facts
- `readings/`: each source's readings as they came, in files
- `cursors`: how far each watcher has got
- `alarms`: each alarm, and who has seen it
- `verdicts`: what people have said that alarms were, each in one transaction
- `events`: all that people are told of, in order. It is also the outbox of notifications
- `rows`: the newest scored rows, and those around each alarm
- `watchers`: what each `watch` last said of itself, and the plant's state that follows from it
"""
