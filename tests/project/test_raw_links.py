"""Links in data/raw, as DVC made them with `cache.type`, and as users make them."""

from contextlib import chdir

import pytest
from dvc.repo import Repo

from tests.projects import plantwatch


@pytest.mark.parametrize("kind", ["symlink", "hardlink"])
def test_raw_data_that_was_linked_to_a_shared_cache_becomes_files_again(trained, tmp_path, kind):
    (trained / ".dvc" / "config.local").write_text(
        f"[cache]\n    dir = {tmp_path}/cache\n    type = {kind}\n"
    )
    (trained / "data" / ".dvcignore").unlink(missing_ok=True)
    with chdir(trained), Repo() as repo:
        repo.add("data/raw")
    cached = {file: file.read_bytes() for file in tmp_path.glob("cache/files/md5/*/*")}
    plantwatch(trained, "incident", "add", "2025-01-03 06:00", "2025-01-03 07:00", "--note", "valve")
    with (trained / "data" / "raw" / "history.csv").open("a") as log:
        log.write("more")
    assert "valve" in (trained / "data" / "raw" / "incidents.csv").read_text()
    assert len(cached) == 3 and all(file.read_bytes() == content for file, content in cached.items())


def test_an_output_goes_through_a_users_own_link(trained, tmp_path):
    (tmp_path / "real.csv").touch()
    (trained / "link.csv").symlink_to(tmp_path / "real.csv")
    plantwatch(trained, "detect", "data/raw/history.csv", "-o", "link.csv")
    assert (trained / "link.csv").is_symlink()
    assert (tmp_path / "real.csv").read_text().startswith("start,end")
