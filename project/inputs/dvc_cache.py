"""Frees DVC's cache of this project's old stage outputs. They can be made again; nothing else is ever deleted.

Outputs that a commit or an experiment uses stay, and a shared cache is left alone.
"""

import re
from contextlib import suppress
from pathlib import Path

from plantwatch.models.core.errors import warn
from plantwatch.models.core.files import read_json, write_json
from plantwatch.project.inputs.cache_objects import HASH, Cache, cache_of, referred_to
from plantwatch.project.inputs.raw_versions import kept_listings
from plantwatch.project.paths import Project, is_experiment
from plantwatch.project.settings import load_settings

_OUR_STAGE = re.compile(
    r"cmd: sh \.plantwatch/stage (.*?)^ *outs:$(.*?)(?=^ *cmd: |\Z)", re.DOTALL | re.MULTILINE
)


def note_outputs(project: Project) -> set[str]:
    """Add the outputs in dvc.lock to the list of those that this project has made, and return that list."""
    if is_experiment() or not (project.root / ".dvc").is_dir():
        return set()
    lock, file = project.root / "dvc.lock", _list_of_outputs(project)
    outputs = _stages_in(lock)[1] if lock.exists() else set()
    made = {*(read_json(file)["made"] if file.exists() else []), *outputs}
    write_json(file, {"made": sorted(made)})
    return made


def drop_replaced_outputs(project: Project) -> None:
    """With `registry.keep`, drop the outputs of earlier runs. Each run's hold the whole history, so they pile up."""
    try:
        if (
            note_outputs(project)
            and load_settings(project).registry.keep
            and cache_of(project).belongs_to(project)
        ):
            prune_cache(project)
    except (OSError, ValueError) as error:
        warn(f"Old outputs stay in DVC's cache. {error}")


def prune_cache(project: Project) -> int:
    """Drop the stage outputs that neither the workspace, a commit nor an experiment uses. Returns the bytes freed."""
    cache = cache_of(project)
    if not cache.belongs_to(project):
        warn(f"DVC's cache, {cache.folder}, is left alone, since other projects may use it.")
        return 0
    raw, runs = kept_listings(project), [_stages_in(file) for file in _run_cache(cache)]
    ours = raw | note_outputs(project)
    # Another project may use this cache too. Our outputs are those that descend from our raw data.
    while later := {name for inputs, outputs in runs if inputs & ours for name in outputs} - ours:
        ours |= later
    return _drop(project, cache, ours - raw)


def _drop(project: Project, cache: Cache, outputs: set[str]) -> int:
    needed = referred_to(project)
    unused = outputs - needed
    if not unused:
        return 0
    needed |= kept_listings(project)
    for file in _run_cache(cache):
        made = set(HASH.findall(file.read_text(encoding="utf-8", errors="replace").rpartition("outs:")[2]))
        if made & unused:
            file.unlink()
            with suppress(OSError):
                file.parent.rmdir()
        else:
            needed |= made
    freed = 0
    # Listings go last, so that the next call finishes a job that was killed.
    for name in sorted(cache.with_contents(unused) - cache.with_contents(needed), key=len):
        with suppress(FileNotFoundError):
            size = cache.path(name).stat().st_size
            cache.path(name).unlink()
            freed += size
    if (file := _list_of_outputs(project)).exists():
        noted = read_json(file)
        write_json(file, noted | {"made": sorted(set(noted["made"]) - unused)})
    return freed


def _stages_in(file: Path) -> tuple[set[str], set[str]]:
    """The inputs and the outputs of plantwatch's stages in dvc.lock, or in an entry of DVC's run cache."""
    inputs, outputs = set[str](), set[str]()
    for before, after in _OUR_STAGE.findall(file.read_text(encoding="utf-8", errors="replace")):
        inputs.update(name for name in HASH.findall(before) if name.endswith(".dir"))
        outputs.update(HASH.findall(after))
    return inputs, outputs


def _run_cache(cache: Cache) -> list[Path]:
    return list(cache.folder.glob("runs/*/*/*"))


def _list_of_outputs(project: Project) -> Path:
    return project.root / ".dvc" / "cache" / "stage-outputs.json"
