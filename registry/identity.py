"""A project's identity, which tells it from other plants of the same name on a shared server.

It is a random word in the file `plant.id`, which `init` writes and commits. So it survives a move, a clone and a
restore. A copied folder is the same plant until it is given a new identity.

A registered model belongs to the project that first registered it, and any other is refused before it changes
anything. A project that lacks the file gets one with the mark `upgraded`. Such a project may have versions that name
no owner, and its copies on other machines may have got other identities.
"""

import re
import secrets
import subprocess
from pathlib import Path

from filelock import FileLock

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import write_text
from plantwatch.registry.connection import Registry
from plantwatch.registry.errors import RegistryError
from plantwatch.registry.records import Model
from plantwatch.registry.versions import newest, registered_model

FILE, OWNER = "plant.id", "plant_id"
FIRST_COMMIT = "Start a plantwatch project"
_DIGITS, _UPGRADED = 12, "upgraded"
_COMMENT = (
    "# This plant's identity on shared MLflow and Prefect servers. Keep it in Git.\n"
    "# To make a copied folder into a new plant, run `plantwatch registry identity --new`.\n"
)


def identity_of(root: Path) -> str:
    """Lower-case letters and digits, such as `3f9a1c07be52`. A project that has no identity gets one."""
    return _read(root)[0]


def new_identity(root: Path) -> str:
    _write(root, identity := secrets.token_hex(_DIGITS // 2))
    return identity


def deployment_name(root: Path, plant: str) -> str:
    return f"{plant}-{identity_of(root)}"


def name_deployment(root: Path, plant: str) -> None:
    """Put the identity in the deployment's name in prefect.yaml. A name that the user has chosen stays."""
    if (file := root / "prefect.yaml").exists():
        text, name = file.read_text(encoding="utf-8"), deployment_name(root, plant)
        write_text(file, re.sub(r'(?m)^(  - name: )(plantwatch|".*-[0-9a-f]{12}")$', rf'\1"{name}"', text))


def claim(registry: Registry) -> None:
    """Make sure that the model exists and is this project's. Call this before any change to the registry."""
    own, model = identity_of(registry.root), registered_model(registry)
    if model is None:
        try:
            description = "The monitors of one plant, kept by plantwatch."
            registry.client.create_registered_model(registry.name, {OWNER: own}, description)
            return
        except RegistryError as error:  # another project was faster, or this request was sent twice
            if error.code != "RESOURCE_ALREADY_EXISTS" or (model := registered_model(registry)) is None:
                raise
    if clash := _clash(registry, model):
        raise PlantwatchError(clash)
    if model.tags.get(OWNER) != own:
        registry.client.set_registered_model_tag(registry.name, OWNER, own)


def check_owner(registry: Registry) -> None:
    """Refuse to score with another project's monitors. A project with the mark `upgraded` only gets a warning."""
    model = registered_model(registry) if registry.is_shared else None
    if model and (clash := _clash(registry, model)):
        if _UPGRADED not in _read(registry.root):
            raise PlantwatchError(clash)
        warn(clash)


def adopt(registry: Registry) -> str:
    """Declare that this project is the plant that owns the model, and return the identity that it has now."""
    model = registered_model(registry)
    if model is None:
        raise PlantwatchError(
            f"There is no model '{registry.name}' in {registry.place}. Check registry.name."
        )
    if owner := model.tags.get(OWNER):
        _write(registry.root, owner)
    else:
        registry.client.set_registered_model_tag(registry.name, OWNER, identity_of(registry.root))
    return identity_of(registry.root)


def _clash(registry: Registry, model: Model) -> str | None:
    """Why the model is not this project's, if it is not."""
    (own, *marks), owner = _read(registry.root), model.tags.get(OWNER)
    if not registry.is_shared or owner == own:
        return None
    if owner is None and (_UPGRADED in marks or newest(registry) is None):
        return None
    other = f"another project ({owner})" if owner else "an older project"
    return (
        f"The model '{registry.name}' on {registry.place} belongs to {other}, and this project is {own}. "
        "Give this plant a registry.name of its own in params.yaml. If both are the same plant, run "
        "`plantwatch registry identity --adopt`."
    )


def _read(root: Path) -> list[str]:
    """The identity, and then its mark if it has one."""
    file = root / FILE
    if not file.exists():
        with FileLock(root / ".plantwatch" / "identity.lock"):
            if not file.exists():
                _write(root, f"{_first_commit(root) or secrets.token_hex(_DIGITS // 2)} {_UPGRADED}")
    words = re.sub(r"#.*", "", file.read_text(encoding="utf-8-sig", errors="replace")).split()
    if not re.fullmatch(rf"[a-z0-9]{{6,32}}( {_UPGRADED})?", " ".join(words)):
        raise PlantwatchError(
            f"{file} holds no identity. Restore it from Git or a backup, or run `plantwatch registry identity --new`."
        )
    return words


def _write(root: Path, line: str) -> None:
    write_text(root / FILE, f"{_COMMENT}{line}\n")


def _first_commit(root: Path) -> str | None:
    """The start of the hash of the commit that `init` made. All clones of a project agree on it."""
    if not (root / ".git").exists():
        return None
    # Git refuses a folder of another user, such as the service's, unless it is named as safe.
    command = ["git", "-c", f"safe.directory={root}", "log", "--max-parents=0", "--format=%H %s"]
    try:
        said = subprocess.check_output(command, cwd=root, stderr=subprocess.DEVNULL, errors="replace")
    except (FileNotFoundError, subprocess.CalledProcessError):
        return None
    commits = [line.partition(" ") for line in said.splitlines()]
    return next((commit[:_DIGITS] for commit, _, subject in commits if subject == FIRST_COMMIT), None)
