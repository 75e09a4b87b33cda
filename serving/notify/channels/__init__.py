"""The ways in which an event is sent.

- `programs`: a webhook and Prometheus's Alertmanager, and what the answer to an HTTP POST means
- `people`: mail and chat, through apprise
- `privacy`: keeps the secrets in a URL out of names, errors and libraries' logs
- `base`: the contract of a channel
"""
