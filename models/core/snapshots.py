"""Saves a stream's state without pickle: arrays, plain containers, and the dataclasses of `plantwatch.models`."""

import json
from collections import deque
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from plantwatch.models.core.arrays import Tensors

OUR_PACKAGE = "plantwatch.models."


class SnapshotError(Exception):
    """The state holds something that cannot be saved, or the snapshot is damaged or from other code."""


def snapshot_of(state: Any) -> bytes:
    arrays: Tensors = {}
    outline = json.dumps(_encoded(state, arrays))
    return save(arrays, {"outline": outline})


def state_in(snapshot: bytes) -> Any:
    try:
        arrays = {name: array.copy() for name, array in load(snapshot).items()}
        # safetensors reads metadata only from a file. The header is JSON, after its length in 8 bytes.
        header = json.loads(snapshot[8 : 8 + int.from_bytes(snapshot[:8], "little")])
        return _decoded(json.loads(header["__metadata__"]["outline"]), arrays)
    except (SafetensorError, KeyError, TypeError, ValueError, AttributeError, ImportError) as error:
        raise SnapshotError(f"it cannot be read: {error!r}") from error


def _encoded(value: Any, arrays: Tensors) -> Any:
    """`value` as JSON. All but a plain scalar becomes a list that starts with its kind."""
    if isinstance(value, np.generic | np.ndarray):
        if value.dtype.kind not in "biuf":
            raise SnapshotError(f"an array of {value.dtype} cannot be saved")
        arrays[name := str(len(arrays))] = np.array(value, order="C")
        return ["array" if isinstance(value, np.ndarray) else "scalar", name]
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is deque:
        return ["deque", value.maxlen, [_encoded(each, arrays) for each in value]]
    if type(value) in (list, tuple):
        return [type(value).__name__, [_encoded(each, arrays) for each in value]]
    if type(value) is dict:
        return ["dict", [[_encoded(key, arrays), _encoded(each, arrays)] for key, each in value.items()]]
    kind = type(value)
    if is_dataclass(kind) and kind.__module__.startswith(OUR_PACKAGE):
        values = {field.name: _encoded(getattr(value, field.name), arrays) for field in fields(kind)}
        return ["dataclass", kind.__module__, kind.__name__, values]
    raise SnapshotError(f"a {kind.__name__} cannot be saved")


def _decoded(outline: Any, arrays: Tensors) -> Any:
    match outline:
        case ["array", name]:
            return arrays[name]
        case ["scalar", name]:
            return arrays[name][()]
        case ["deque", length, items]:
            return deque((_decoded(each, arrays) for each in items), length)
        case ["list" | "tuple" as kind, items]:
            return (list if kind == "list" else tuple)(_decoded(each, arrays) for each in items)
        case ["dict", pairs]:
            return {_decoded(key, arrays): _decoded(each, arrays) for key, each in pairs}
        case ["dataclass", module, name, values]:
            return _instance(module, name, {key: _decoded(each, arrays) for key, each in values.items()})
    return outline


def _instance(module: str, name: str, values: dict[str, Any]) -> Any:
    """One of our dataclasses with these fields. Its constructor is not run."""
    if not module.startswith(OUR_PACKAGE):
        raise ValueError(f"{module} is not part of a monitor")
    kind = getattr(import_module(module), name)
    if set(values) != {field.name for field in fields(kind)}:
        raise ValueError(f"{name} has changed")
    instance = object.__new__(kind)
    vars(instance).update(values)
    return instance
