"""Atomic writes (to a temporary name, then a rename), JSON files and file hashes."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path at which to make a file or a folder. On success it replaces `target`, or what that links to."""
    # A pipe or a device is written, not replaced.
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    old = draft.with_suffix(".old")
    try:
        yield draft
        if draft.is_dir() and target.is_dir():  # a rename cannot replace a folder that holds files
            target.rename(old)
        draft.replace(target)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        draft.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8")


def write_bytes(target: Path, content: bytes) -> None:
    with replacing(target) as draft:
        draft.write_bytes(content)


def content_of(file: Path) -> bytes:
    """The bytes of a file. One that does not exist has none."""
    return file.read_bytes() if file.exists() else b""


def write_json(target: Path, content: Any) -> None:
    write_text(target, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(source: Path) -> Any:
    return json.loads(source.read_bytes())


def hash_files(files: Iterable[Path]) -> str:
    """One SHA-256 hash of the contents of these files, in order."""
    total = hashlib.sha256()
    for file in files:
        with file.open("rb") as content:
            total.update(hashlib.file_digest(content, "sha256").digest())
    return total.hexdigest()
