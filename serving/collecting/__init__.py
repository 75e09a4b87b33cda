"""Takes a source's readings into the store.

- `collector`: polls the source, stores what it delivers, and only then acknowledges it
- `connection`: resolves a SOURCE, and makes its driver
- `entry`: what is checked and converted before a reading is stored
- `strays`: sets aside the few readings of a clock that ran ahead
- `lapses`: ends the value of a sensor that has a topic of its own, and has died
"""
