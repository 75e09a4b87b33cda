"""Look-ups in the project's own registry import no MLflow, and still give what MLflow's client gives."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.registry import aliases
from plantwatch.registry.approvals import approve
from plantwatch.registry.client_reader import ClientReader
from plantwatch.registry.connection import Registry
from plantwatch.registry.index import index_of
from plantwatch.registry.tracking import tracked
from plantwatch.registry.versions import find, holder, in_service, versions
from tests.projects import BIN, aliases_of, command

LOOK_UP = """
import sys
from pathlib import Path
from plantwatch.registry.connection import Registry
from plantwatch.registry.versions import holders, in_service, versions
registry = Registry(Path.cwd(), "plant")
holders(registry), versions(registry)
print(in_service(registry), sorted({"mlflow", "sqlalchemy", "torch"} & set(sys.modules)))
"""


@pytest.fixture
def registry(trained):
    """The first look-up in a copied project corrects MLflow's paths."""
    in_service(registry := Registry(trained, "plant"))
    return registry


def look_up(registry):
    return command(registry.root, "python", "-c", LOOK_UP).strip()


def test_it_answers_as_mlflow_does(registry):
    registry.client.delete_model_version("plant", "2")
    fingerprint = find(registry, 3).tags["fingerprint"]

    def answers(reader):
        return [
            reader.model(),
            list(reader.all()),
            reader.newest(),
            *map(reader.holder, ("champion", "baseline", "challenger")),
            *map(reader.numbered, range(5)),
            *(reader.newest_with("detector", name) for name in ("cusum", "arima")),
            reader.newest_with("fingerprint", fingerprint),
        ]

    assert answers(index_of(registry)) == answers(ClientReader(registry))
    assert [version.number for version in versions(registry)] == [1, 3]


def test_a_look_up_imports_no_slow_library_during_a_training_or_after_an_approval(registry):
    with tracked(registry, "train pca", {}, {}) as run:
        run.log_metrics({"loss": 1})
        assert look_up(registry) == "pca (version 3) []"
    approve(registry, 1, "night shift")
    assert look_up(registry) == "cusum (version 1) []"
    with pytest.raises(PlantwatchError, match="is the champion already"):
        approve(registry, 1, "day shift")
    assert look_up(registry) == "cusum (version 1) []"


def test_a_change_shows_to_others_as_a_whole_when_it_ends(registry):
    with ThreadPoolExecutor(1) as other, aliases.changing(registry):
        aliases.set_champion(registry, find(registry, 1), "night shift", "quieter")
        assert in_service(registry).number == 1
        assert other.submit(in_service, registry).result().number == 3
        assert look_up(registry) == "pca (version 3) []"
    assert in_service(registry).number == 1


def test_an_alias_that_is_moved_with_mlflow_itself_is_seen_at_once(registry):
    registry.client.set_registered_model_alias("plant", "champion", "2")
    assert in_service(registry).number == 2
    assert look_up(registry) == "arima (version 2) []"
    registry.client.delete_registered_model_alias("plant", "champion")
    assert holder(registry, "champion") is None


def test_a_lost_index_is_made_again(registry):
    before = versions(registry)
    index_of(registry).file.unlink()
    assert versions(registry) == before
    assert look_up(registry) == "pca (version 3) []"


@pytest.mark.slow
def test_a_user_who_may_only_read_sees_a_moved_alias(registry):
    in_private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*in_private, "true"], check=False).returncode:
        pytest.skip("This system does not let a user mount a folder as read-only.")
    assert aliases_of(registry.root)["champion"] == ("pca", 3)
    registry.client.set_registered_model_alias("plant", "champion", "2")
    script = 'mount --bind -o ro "$1" "$1" && cd "$1" && ! touch x && plantwatch registry why champion'
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    said = subprocess.check_output([*in_private, "sh", "-c", script, "sh", registry.root], env=env, text=True)
    assert said.startswith("arima (version 2)")
