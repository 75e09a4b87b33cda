"""Versions, aliases and their history. The only folder that imports MLflow."""
