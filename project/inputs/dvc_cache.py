"""Earlier versions of data/raw in DVC's cache. Pruning keeps them, and they can be restored."""

import logging
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import hash_files
from plantwatch.project.paths import Project


def _ledger(project: Project) -> Path:
    return project.home / ".dvc" / "cache" / "raw-versions"


def note_raw_version(project: Project) -> None:
    """Record the current version of data/raw. A scheduled run commits nothing, so DVC would forget it."""
    pointer = project.raw.with_suffix(".dvc")
    if pointer.exists():
        _ledger(project).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(pointer, _ledger(project) / hash_files([pointer])[:16])


def prune_cache(project: Project) -> int:
    """Drop the stage outputs that neither the workspace, a commit nor an experiment uses. Returns the bytes freed."""
    from dvc.exceptions import DvcException  # slow to import
    from dvc.repo import Repo

    def size() -> int:
        return sum(
            file.stat().st_size for file in (project.root / ".dvc" / "cache").rglob("*") if file.is_file()
        )

    # DVC warns of each output of each commit without a dvc.lock.
    logging.getLogger("dvc").setLevel(logging.ERROR)
    before = size()
    # `dvc gc` keeps what the workspace points to, so put a temporary raw.dvc there for each raw version.
    with TemporaryDirectory(prefix="kept-", dir=project.root) as kept:
        for pointer in _ledger(project).glob("*"):
            (Path(kept) / pointer.name).mkdir()
            shutil.copyfile(pointer, Path(kept) / pointer.name / "raw.dvc")
        try:
            with Repo(str(project.root)) as repo:
                cache = Path(repo.cache.local.path).resolve()
                if not cache.is_relative_to(project.root.resolve()):
                    warn(f"DVC's cache, {cache}, is left alone, since other projects may use it.")
                    return 0
                in_git = not repo.config["core"].get("no_scm")
                repo.gc(workspace=True, all_commits=in_git, all_experiments=in_git, force=True)
        except DvcException as error:
            raise PlantwatchError(f"DVC's cache was not pruned: {error}") from None
    return before - size()


def bring_back(project: Project, pointer: Path, folder: Path) -> int:
    """Copy a run's raw data into `folder`. `pointer` is that run's raw.dvc. Returns the number of files."""
    from dvc.repo import Repo  # slow to import
    from dvc.utils.serialize import load_yaml
    from dvc_data.hashfile.hash_info import HashInfo
    from dvc_data.hashfile.tree import Tree

    if not pointer.exists():
        raise PlantwatchError(
            "This version's raw data was not under DVC; look for it in Git. `dvc add data/raw` starts that."
        )
    with Repo(str(project.root)) as repo:
        cache = repo.cache.local
        try:
            files = list(Tree.load(cache, HashInfo("md5", load_yaml(pointer)["outs"][0]["md5"])))
            for place, _, content in files:
                folder.joinpath(*place).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(cache.oid_to_path(content.value), folder.joinpath(*place))
        except FileNotFoundError:
            raise PlantwatchError(
                "This version's raw data is no longer in DVC's cache. Fetch it from your DVC remote."
            ) from None
    return len(files)
