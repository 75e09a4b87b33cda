"""Readings from an MQTT broker.

- `source`: the source, which says what may have been missed, and the list of its tags
- `messages`: tells the form of each message, and names its sensors
- `plain`: JSON objects and bare values
- `sparkplug`: Sparkplug B's births, data and deaths; `sparkplug_payload` decodes their bytes
- `session`: the thread that keeps the subscription, and acknowledges messages
- `connection`: one connection, with TLS and login
- `settings`: the keys in connections.yaml
"""
