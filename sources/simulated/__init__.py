"""Simulated plants and processes."""
