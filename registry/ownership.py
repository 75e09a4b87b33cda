"""A former name of `identity`."""

from plantwatch.registry.identity import adopt

__all__ = ["adopt"]
