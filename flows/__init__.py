"""Prefect flows, and the processes that hold them."""
