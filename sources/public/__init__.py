"""Public data sets.

- `catalogue`: where each is published, with the hashes in hashes/
- `download`: fetches one
- `locate`: finds one on this machine
"""
