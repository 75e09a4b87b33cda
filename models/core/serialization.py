"""Saves fitted state as a folder with one JSON file and one safetensors file. Nothing is pickled."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from plantwatch.models.core.arrays import SavedState, Tensors
from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import read_json, replacing, write_json
from plantwatch.models.core.migrations import FORMAT, MIGRATIONS

FACTS, TENSORS = "monitor.json", "tensors.safetensors"


def save_state(folder: Path, saved: SavedState) -> None:
    """Write `saved` to `folder`, which must be new, empty or an earlier saved state."""
    if folder.exists() and not (
        folder.is_dir() and {file.name for file in folder.iterdir()} <= {FACTS, TENSORS}
    ):
        raise PlantwatchError(
            f"{folder} holds files that are not part of a monitor. Save to a new or empty folder."
        )
    with replacing(folder) as draft:
        write_json(draft / FACTS, {"format": FORMAT} | {name: facts for name, (facts, _) in saved.items()})
        (draft / TENSORS).write_bytes(_packed(saved))


def load_state(folder: Path) -> SavedState:
    """Read what `save_state` wrote in any release, in today's format. Fails if it is damaged, or newer."""
    try:
        facts = read_json(folder / FACTS)
        if (number := facts["format"]) > FORMAT:
            raise PlantwatchError(
                f"{folder} is in format {number}, and this plantwatch reads up to {FORMAT}. Upgrade plantwatch."
            )
        tensors = load((folder / TENSORS).read_bytes())
        saved = {name: (part, under(name, tensors)) for name, part in facts.items() if name != "format"}
        for earlier in range(number, FORMAT):
            MIGRATIONS[earlier](saved)
    except (OSError, json.JSONDecodeError, KeyError, TypeError, SafetensorError) as error:
        raise PlantwatchError(f"{folder} holds no whole monitor: {error}") from None
    return saved


def digest(saved: SavedState) -> str:
    """A SHA-256 hash of the state's content, independent of where and when it was made."""
    facts = json.dumps({name: facts for name, (facts, _) in saved.items()}, sort_keys=True)
    return hashlib.sha256(facts.encode() + _packed(saved)).hexdigest()


def prefixed(parts: Mapping[Any, Tensors]) -> Tensors:
    """The tensors of all parts, each with its part's key and a slash before its name."""
    return {f"{key}/{name}": tensor for key, tensors in parts.items() for name, tensor in tensors.items()}


def under(prefix: str, tensors: Tensors) -> Tensors:
    """The tensors whose names start with `prefix/`, without that prefix."""
    start = f"{prefix}/"
    return {name.removeprefix(start): tensor for name, tensor in tensors.items() if name.startswith(start)}


def _packed(saved: SavedState) -> bytes:
    tensors = prefixed({name: own for name, (_, own) in saved.items()})
    return save({name: np.require(tensor, requirements="C") for name, tensor in tensors.items()})
