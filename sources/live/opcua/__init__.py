"""Readings from an OPC UA server.

- `source`: the source, and the thread that reconnects
- `changes`: the readings of one connection: first what was missed, then each change
- `history`: reads the history of many tags, in order of time
- `subscription`: receives changes, and notices when some are lost
- `tags`: finds the variables that the settings name; `browsing` walks the tree of nodes
- `listing`: what `plantwatch tags` shows
- `values`: turns a value, with its quality and its times, into a reading
- `connection`: chooses an endpoint and logs in; `certificates` holds those of both sides
- `settings`: the keys in connections.yaml
"""
