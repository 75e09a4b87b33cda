"""Notifications: delivers the events of the store to programs and to people.

- `notifier`: delivers in the background, while `watch` or `serve` runs
- `announcements`: the events of retraining and of the registry
- `courier`: delivers to one destination, in order, and tries again after a failure
- `progress`: how far each destination has got, what is failing, and when people get a summary
- `destinations`: reads `--notify` and connections.yaml
- `channels/`: the webhook, Alertmanager, and mail and chat
- `messages`: the kinds of events, the topics that a destination can choose, and each event in plain words
"""
