"""Commands for public data sets.

- `fetch`: downloads them
- `benchmark`: measures accuracy on them
"""
