"""The operators' console and its HTTP interface, which `plantwatch serve` runs.

- `app`: puts the routes and the guards together, listens, and runs until it is stopped
- `pages`: the pages, whose HTML, CSS and script are in templates/
- `api`: the JSON interface
- `metrics`: `/metrics`, for Prometheus
- `access`: who may use the console: the token, sessions, hosts and origins, and the guards that apply them
- `supervisor`: watches each plant's sources, and starts a watch again when it fails
- `sharing`: lets many plants share the memory and the processor
- `demo`: a simulated plant to try the console on
- `review`: compares versions on the same test span for the promotions page, and makes its decisions
- `history`: the console's own questions to the store
- `fleet`: the plants that are served, and the state of each
"""
