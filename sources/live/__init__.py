"""Sources of live readings.

- `base`: the contract of a source
- `polling`: asks a source in a thread of its own
- `files/`: a file, a folder or a pipe
- `mqtt/`: an MQTT broker
- `opcua/`: an OPC UA server
- `sql/`: a database
- `newest`: how far a source has got, despite a few wrong times
- `address`, `drivers`, `local_files`, `source_clock`: what OPC UA and MQTT share
"""
