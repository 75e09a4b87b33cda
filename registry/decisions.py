"""A former name of `approvals`."""

from plantwatch.registry.approvals import approve, current_user, reject, roll_back

__all__ = ["approve", "current_user", "reject", "roll_back"]
