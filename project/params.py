"""params.yaml as plain values, read the way DVC reads it."""

from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project


def read_params(project: Project) -> dict[str, Any]:
    try:
        params = YAML(typ="safe").load(project.params.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise PlantwatchError(
            "params.yaml is not in UTF-8, which DVC needs. Save it again as UTF-8."
        ) from None
    except YAMLError as error:
        raise PlantwatchError(f"params.yaml is not valid YAML: {error}") from None
    if not isinstance(params, dict):
        raise PlantwatchError("params.yaml should hold `key: value` lines.")
    return params
