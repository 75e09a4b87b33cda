import pytest

from plantwatch.project import code_hashes
from plantwatch.project.code_hashes import CodeHashes, parse
from plantwatch.project.fingerprints import OPTIONAL_SETTINGS, fingerprint
from plantwatch.project.paths import Project
from plantwatch.project.stages import stages_in_order

MODULE = b'''"""A module."""
import os, plantwatch.models.stream
from typing import TYPE_CHECKING
from plantwatch.models.core import (files,  # from plantwatch.in_a_comment import x
    errors as e)
if TYPE_CHECKING:
    from plantwatch.registry.connection import Store
else:
    import plantwatch.sources.grid as grid

class Limit:
    high = 3
    """In bar."""
    def check(self):
        """from plantwatch.in_a_docstring import x"""
        from plantwatch.models.monitor import Monitor
'''


def test_the_imports_that_run_are_followed():
    assert parse(MODULE)[1] == [
        "plantwatch.models.core.errors",
        "plantwatch.models.core.files",
        "plantwatch.models.monitor.Monitor",
        "plantwatch.models.stream",
        "plantwatch.sources.grid",
    ]


def test_names_that_a_package_imports_lazily_are_followed(tmp_path):
    assert "plantwatch.models.monitor" in CodeHashes(tmp_path / "cache.json").of(["plantwatch.models"])


def test_only_code_changes_a_hash():
    reworded = MODULE.replace(b"In bar", b"In kPa").replace(b'"""A module."""', b"# A comment.\n\n")
    assert parse(reworded) == parse(MODULE)
    assert parse(MODULE.replace(b"= 3", b"= 4"))[0] != parse(MODULE)[0]
    assert parse(reworded + b"print(__doc__)")[0] != parse(MODULE + b"print(__doc__)")[0]


def test_a_second_run_parses_nothing_and_a_broken_cache_does_no_harm(tmp_path, monkeypatch):
    file, modules = tmp_path / "cache.json", ["plantwatch.project.params"]
    file.write_text("[half")
    first = CodeHashes(file)
    hashes = first.of(modules)
    first.save()
    monkeypatch.setattr(code_hashes, "parse", None)
    assert CodeHashes(file).of(modules) == hashes
    assert "plantwatch.project.paths" in hashes


@pytest.mark.parametrize("key", sorted({key for keys in OPTIONAL_SETTINGS.values() for key in keys}))
def test_an_optional_setting_reruns_just_the_stages_that_read_it(tmp_path, key):
    project, params = Project(tmp_path), 0
    for part in reversed(key.split(".")):
        params = {part: params}
    changed = {
        name.partition("@")[0]
        for name in stages_in_order(["pca"])
        if fingerprint(project, name, params) != fingerprint(project, name, {})
    }
    assert changed == {stage for stage, keys in OPTIONAL_SETTINGS.items() if key in keys}
