"""A params.yaml that would exhaust the machine is refused at once."""

import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project


def read(folder, text):
    (folder / "params.yaml").write_text(text)
    return read_params(Project(folder))


def repeated(template, levels):
    return "a0: &a0 {x: 1}\n" + "".join(
        f"a{n + 1}: &a{n + 1} " + template.replace("@", f"*a{n}") + "\n" for n in range(levels)
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (repeated("[@, @, @, @, @, @, @, @, @]", 12), "line 6: there are more than 200,000 values"),
        (repeated("{<<: [@, @, @, @, @, @, @, @, @]}", 12), "more than 200,000 values"),
        (repeated("[@]", 600), "levels deep"),
        ("a: " + "[" * 600 + "]" * 600, "line 1: settings are nested"),
        ("".join(" " * n + "a:\n" for n in range(600)), "line 31: settings are nested"),
        ("a: &a [*a]", "levels deep"),
        ("start: 2025-13-01", "not valid YAML"),
    ],
    ids=["aliases", "merges", "alias chain", "brackets", "indents", "cycle", "date"],
)
def test_costly_or_broken_yaml_is_refused(tmp_path, text, cause):
    with pytest.raises(PlantwatchError, match=cause):
        read(tmp_path, text)


def test_ordinary_aliases_are_read(tmp_path):
    assert read(tmp_path, "a: &a {x: 1}\nb: {<<: *a, y: 2}\n") == {"a": {"x": 1}, "b": {"x": 1, "y": 2}}
