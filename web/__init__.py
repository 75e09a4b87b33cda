"""The operators' console and its HTTP interface, which `plantwatch serve` runs.

- `server`: listens, and runs the application until it is stopped
- `app`: puts the routes and the guards together
- `api`: the JSON interface
- `metrics`: `/metrics`, for Prometheus
- `access`: who may use the console: the token, sessions, and the allowed hosts and origins
- `guards`: applies `access` and the limits to every request
- `fleet`: the plants that are served, and the state of each
"""
