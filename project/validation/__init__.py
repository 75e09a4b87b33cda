"""Checking the ingested data with Great Expectations.

- `suite`: learns the expectations
- `run`: runs them, and explains what failed
"""
