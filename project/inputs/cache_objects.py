"""The objects in DVC's cache, which are named by their MD5 hashes, and who still refers to them."""

import hashlib
import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from plantwatch.project.paths import Project

HASH = re.compile(r"\b[0-9a-f]{32}(?:\.dir)?\b")
_WITHOUT_POINTERS = {".git", ".dvc", ".plantwatch", ".venv", "mlruns", "operations"}


@dataclass(frozen=True)
class Cache:
    """A DVC cache. An object is a file's content, or a folder's listing, whose name ends in `.dir`."""

    folder: Path

    def path(self, name: str) -> Path:
        return self.folder / "files" / "md5" / name[:2] / name[2:]

    def listings(self) -> dict[str, Path]:
        return {file.parent.name + file.name: file for file in self.folder.glob("files/md5/*/*.dir")}

    def with_contents(self, names: Iterable[str]) -> set[str]:
        """These objects, and the files of the listings among them."""
        found = set(names)
        for listing in [self.path(name) for name in found if name.endswith(".dir")]:
            if listing.exists():
                found.update(HASH.findall(listing.read_text(encoding="utf-8", errors="replace")))
        return found

    def belongs_to(self, project: Project) -> bool:
        """Whether the cache lies in the project's folder. Nothing is ever deleted from another."""
        return self.folder.resolve().is_relative_to(project.root.resolve())


def cache_of(project: Project) -> Cache:
    """The cache that DVC's configuration names."""
    from dvc.config import Config  # slow to import

    configured = Config(str(project.root / ".dvc"))["cache"].get("dir")
    return Cache(Path(configured) if configured else project.root / ".dvc" / "cache")


def md5_of(file: Path, size: int | None = None) -> str:
    """DVC's hash of a file, or of its first `size` bytes."""
    digest, left = hashlib.md5(usedforsecurity=False), file.stat().st_size if size is None else size
    with file.open("rb") as stream:
        while block := stream.read(min(left, 1 << 20)):
            digest.update(block)
            left -= len(block)
    return digest.hexdigest()


def referred_to(project: Project) -> set[str]:
    """Every hash in a dvc.lock or a .dvc file: in the workspace, in any commit, and in any experiment."""
    pointers = list(project.root.glob(".dvc/tmp/exps/**/dvc.lock"))  # experiments that are still running
    for folder, subfolders, names in os.walk(project.root):
        subfolders[:] = set(subfolders) - _WITHOUT_POINTERS
        pointers += [Path(folder, name) for name in names if name == "dvc.lock" or name.endswith(".dvc")]
    texts = [file.read_text(encoding="utf-8", errors="replace") for file in pointers if file.is_file()]
    return set(HASH.findall("\n".join([*texts, _history_of_pointers(project)])))


def _history_of_pointers(project: Project) -> str:
    repository = next((up for up in (project.root, *project.root.parents) if (up / ".git").exists()), None)
    if repository is None or not shutil.which("git"):
        return ""
    changes = ["--all", "--reflog", "--full-history", "-m", "--patch", "--unified=0", "--text", "--no-color"]
    done = subprocess.run(
        [
            "git",
            "-c",
            f"safe.directory={repository}",
            "log",
            *changes,
            "--format=",
            "--",
            "*dvc.lock",
            "*.dvc",
        ],
        cwd=project.root,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        raise ChildProcessError(
            f"Git cannot tell what the commits of {repository} need: {done.stderr.strip()}"
        )
    return done.stdout
