"""Commands for public data sets.

- `fetch`, `benchmark`: one command each
"""
