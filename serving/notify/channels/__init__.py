"""The ways in which an event is sent.

- `webhook`: each event as JSON
- `alertmanager`: alerts for Prometheus's Alertmanager
- `people`: mail and chat, through apprise
- `posting`: one HTTP POST, and what its answer means
- `privacy`: keeps the secrets in a URL out of names, errors and libraries' logs
- `base`: the contract of a channel
"""
