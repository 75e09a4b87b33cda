"""Readings from an OPC UA server.

- `source`: the source, the thread that reconnects, and the list of its tags
- `changes`: the readings of one connection: first what was missed, from the history, then each change
- `subscription`: receives changes, and notices when some are lost
- `tags`: finds the variables that the settings name
- `values`: turns a value, with its quality and its times, into a reading
- `connection`: chooses an endpoint and logs in; `certificates` holds those of both sides
- `settings`: the keys in connections.yaml
"""
