from ruamel.yaml import YAML

from plantwatch.project.init.scaffold import TEMPLATES
from plantwatch.project.stages import STAGES, stages_in_order


def test_the_table_of_stages_agrees_with_dvc_yaml():
    in_dvc = YAML(typ="safe").load(TEMPLATES / "dvc.yaml")["stages"]
    assert list(in_dvc) == ["configure", *STAGES]
    for name, stage in STAGES.items():
        entry = in_dvc[name].get("do", in_dvc[name])
        assert ("foreach" in in_dvc[name]) == bool(stage.folder)
        assert entry["cmd"].split()[2] == stage.task().name == name
        assert f".plantwatch/fingerprints/{name}{'@${item}' if stage.folder else ''}.json" in entry["deps"]
        if stage.folder:
            assert entry["outs"] == [{f"data/{stage.folder}/${{item}}": {"cache": False}}]


def test_a_range_of_stages():
    assert stages_in_order(["a", "b"], "threshold", "evaluate") == ["threshold@a", "threshold@b", "evaluate"]
