"""What a project has collected."""

import pandas as pd

from plantwatch.project.inputs.reader import ProjectReader
from plantwatch.project.paths import Project


def collected_files(root):
    return sorted(root.glob("data/raw/collected-*"))


def collected(root):
    """The readings, as the project's retraining would read them."""
    project = Project(root) if (root / "params.yaml").exists() else None
    return ProjectReader.of(project).load(collected_files(root)).history.readings


def stored_keys(root):
    """The time and sensor of each reading in the files, with any repeats."""
    keys = []
    for file in collected_files(root):
        rows = pd.read_csv(file, dtype=str)
        if "sensor" not in rows:
            rows = rows.melt("time", var_name="sensor").dropna()
        keys += zip(rows["time"], rows["sensor"], strict=True)
    return keys


def assert_kept_once(root, readings):
    pd.testing.assert_frame_equal(
        collected(root), readings, check_freq=False, check_like=True, check_index_type=False
    )
    keys = stored_keys(root)
    assert len(keys) == len(set(keys))
