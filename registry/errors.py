"""Faults of the registry's server, database or files. They say nothing about a model, and are worth a retry."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.secrets import hide

MAX_CAUSE_LENGTH = 400


class RegistryError(ConnectionError):
    """The registry did not answer, or its answer cannot be used."""

    code: str | None = None
    """MLflow's name for the error, such as `RESOURCE_DOES_NOT_EXIST`."""


class EmptyRegistry(PlantwatchError):
    """The registry answered, and has no version of this plant."""


@contextmanager
def as_registry_error(failure: str) -> Iterator[None]:
    """Raise any error of MLflow or of the libraries below it as a `RegistryError` that starts with `failure`."""
    try:
        yield
    except (RegistryError, PlantwatchError, MemoryError):
        raise
    except Exception as error:
        cause = _first_cause(error)
        fault = RegistryError(f"{failure}: {hide(' '.join(str(cause).split()))[:MAX_CAUSE_LENGTH]}")
        fault.code = getattr(error, "error_code", None)
        if getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            fault.errno = errno.ENOSPC
        raise fault from error


class Guarded:
    """Stands for an MLflow client or artifact repository. Its methods raise only `RegistryError`."""

    def __init__(self, target: object, failure: str) -> None:
        self._target, self._failure = target, failure

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._target, name)
        return as_registry_error(self._failure)(found) if callable(found) else found


def _first_cause(error: BaseException) -> BaseException:
    """The error at the bottom of the chain, such as "Connection refused". The others repeat it at length."""
    while (below := error.__cause__ or error.__context__) and not isinstance(
        below, RegistryError | PlantwatchError
    ):
        error = below
    return error
