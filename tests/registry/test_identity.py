import shutil
import subprocess

import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.registry.identity import identity_of
from tests.projects import new_project, plantwatch


def git(root, *arguments):
    user = ["-c", "user.name=a", "-c", "user.email=a@localhost"]
    subprocess.run(["git", *user, *map(str, arguments)], cwd=root, check=True, capture_output=True)


def test_two_projects_of_one_name_differ_and_a_clone_or_a_move_does_not(trained_once, tmp_path):
    first, second = trained_once, new_project(tmp_path)
    identity = identity_of(second)
    assert identity != identity_of(first)
    git(tmp_path, "clone", second, "clone")
    assert identity_of(tmp_path / "clone") == identity
    assert identity_of(shutil.move(second, tmp_path / "moved")) == identity


@pytest.mark.parametrize(("subject", "agree"), [("Start a plantwatch project", True), ("A template", False)])
def test_clones_of_an_older_project_agree_without_a_commit(tmp_path, subject, agree):
    git(tmp_path, "init", "old")
    git(tmp_path / "old", "commit", "--allow-empty", "-m", subject)
    git(tmp_path, "clone", "old", "clone")
    assert (identity_of(tmp_path / "old") == identity_of(tmp_path / "clone")) == agree


def test_an_older_project_without_git_keeps_the_identity_that_it_gets(tmp_path):
    one, other = tmp_path / "a" / "plant", tmp_path / "b" / "plant"
    assert identity_of(one) == identity_of(one) != identity_of(other)


def test_a_damaged_identity_is_not_replaced_in_silence(tmp_path):
    (tmp_path / "plant.id").write_text("<<<<<<< HEAD\n")
    with pytest.raises(PlantwatchError, match="Restore it from Git"):
        identity_of(tmp_path)


def test_the_deployment_for_a_work_pool_follows_the_identity(trained):
    for flags in ([], ["--new"]):
        plantwatch(trained, "registry", "identity", *flags)
        assert f'name: "plant-{identity_of(trained)}"\n' in (trained / "prefect.yaml").read_text()
