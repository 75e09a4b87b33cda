"""Where `init` puts the user's files."""

import pytest

from plantwatch.project.init.copy_data import copy_data
from plantwatch.project.inputs.raw_files import raw_files
from plantwatch.project.paths import Project
from tests.sources.exporting import save


@pytest.mark.parametrize(
    ("given", "places"),
    [
        (".", "fan/data.csv pump/data.csv pump/more.csv"),
        ("pump", "data.csv more.csv"),
        ("pump fan", "fan/data.csv pump/data.csv pump/more.csv"),
        ("pump/data.csv fan/data.csv", "fan/data.csv pump/data.csv"),
        ("pump/more.csv fan/data.csv", "data.csv more.csv"),
    ],
)
def test_the_folders_of_machines_keep_their_names(tmp_path, given, places):
    for name in ("pump/data.csv", "pump/more.csv", "fan/data.csv"):
        save(tmp_path / "exports", "a\n1\n", name)
    project = Project(tmp_path / "plant")
    copy_data([tmp_path / "exports" / name for name in given.split()], None, project, "auto")
    assert list(raw_files(project)) == places.split()
