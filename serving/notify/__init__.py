"""Notifications: delivers the events of the store to programs and to people.

- `notifier`: delivers in the background, while `watch` or `serve` runs
- `announcements`: the events of retraining and of the registry
- `courier`: delivers to one destination, in order, and tries again after a failure
- `floods`: when people get a summary in place of many messages
- `progress`: how far each destination has got, and what is failing
- `unlogged`: events that wait in memory, since the store could not take them
- `destinations`: reads `--notify` and connections.yaml
- `channels/`: the webhook, Alertmanager, and mail and chat
- `messages`: each event in plain words
- `kinds`: the kinds of events, and the topics that a destination can choose
"""
