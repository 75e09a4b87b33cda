"""The ways in which an event is sent.

- `webhook`: each event as JSON, and what the answer to an HTTP POST means
- `alertmanager`: alerts for Prometheus's Alertmanager
- `people`: mail and chat, through apprise
- `privacy`: keeps the secrets in a URL out of names, errors and libraries' logs
- `base`: the contract of a channel
"""
