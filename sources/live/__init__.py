"""Sources of live readings.

- `base`: the contract of a connected source
- `mqtt/`: an MQTT broker
- `opcua/`: an OPC UA server
- `sql/`: a database
- `newest`: how far a source has got, despite a few wrong times
- `address`, `drivers`, `local_files`, `source_clock`: what OPC UA and MQTT share
- `files`: follows a file, a folder or a pipe
- `repairs`: leaves out half-written lines, and puts back a lost header
"""
