"""Raw data in DVC's cache: nothing there is changed, and only the project's own is deleted."""

from contextlib import chdir

from dvc.repo import Repo

from tests.projects import new_project, plant_days, plantwatch


def link_to_cache(root, cache):
    """Keep data/raw as symbolic links into `cache`."""
    (root / ".dvc" / "config.local").write_text(f"[cache]\n    dir = {cache}\n    type = symlink\n")
    with chdir(root), Repo() as repo:
        repo.add("data/raw")
    assert (root / "data" / "raw" / "history.csv").is_symlink()


def test_pruning_leaves_a_shared_cache_alone(trained, tmp_path):
    cache = tmp_path / "cache"
    other = new_project(tmp_path, name="other", readings=plant_days(5, 3)[0])
    for root in (trained, other):
        link_to_cache(root, cache)
    said = plantwatch(trained, "registry", "prune")[1]
    assert (other / "data" / "raw" / "history.csv").read_bytes() == (tmp_path / "history.csv").read_bytes()
    assert "is left alone" in said


def test_pruning_keeps_what_another_project_has_put_in_this_cache(trained, tmp_path):
    other = new_project(tmp_path, name="other", readings=plant_days(5, 3)[0])
    link_to_cache(other, trained / ".dvc" / "cache")
    plantwatch(trained, "registry", "prune")
    assert (other / "data" / "raw" / "history.csv").read_bytes() == (tmp_path / "history.csv").read_bytes()


def test_a_new_incident_replaces_the_link_and_not_the_cached_log(trained, tmp_path):
    link_to_cache(trained, tmp_path / "cache")
    log = trained / "data" / "raw" / "incidents.csv"
    cached, before = log.resolve(), log.read_bytes()
    plantwatch(trained, "incident", "add", "2025-01-03 06:00", "2025-01-03 07:00", "--note", "valve")
    assert cached.read_bytes() == before
    assert "valve" in log.read_text()


def test_an_output_still_goes_through_a_users_own_link(trained, tmp_path):
    (tmp_path / "real.csv").touch()
    (trained / "link.csv").symlink_to(tmp_path / "real.csv")
    plantwatch(trained, "detect", "data/raw/history.csv", "-o", "link.csv")
    assert (trained / "link.csv").is_symlink()
    assert (tmp_path / "real.csv").read_text().startswith("start,end")
