"""Public data sets.

- `catalogue`: where each is published, with the hashes in hashes/
- `local_copies`: fetches one, and finds it on this machine
"""
