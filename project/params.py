"""params.yaml as plain values, read the way DVC reads it.

The file is UTF-8, with or without a byte-order mark and with any line ends. It may have 30 levels and 200,000
values, counting those that aliases repeat.
"""

from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.events import AliasEvent, CollectionEndEvent, CollectionStartEvent, ScalarEvent

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project

MAX_LEVELS = 30
MAX_VALUES = 200_000  # several times the settings of the largest plant


def read_params(project: Project) -> dict[str, Any]:
    params = read_yaml(project.params)
    if not isinstance(params, dict):
        raise PlantwatchError("params.yaml should hold `key: value` lines.")
    return params


def read_yaml(file: Path) -> Any:
    try:
        text = file.read_text(encoding="utf-8-sig")
        return deepcopy(_parsed(text, file.name))
    except UnicodeDecodeError:
        raise PlantwatchError(f"{file.name} is not in UTF-8. Save it again as UTF-8.") from None
    except PlantwatchError:
        raise
    except (YAMLError, ValueError) as error:  # ValueError comes from a date such as 2025-13-01
        raise PlantwatchError(f"{file.name} is not valid YAML: {error}") from None


@lru_cache(maxsize=8)
def _parsed(text: str, name: str) -> Any:
    """Parsing is slow, and one command reads the same file several times."""
    _check_size(text, name)
    return YAML(typ="safe", pure=True).load(text)


def _check_size(text: str, name: str) -> None:
    """Refuse YAML that is too deep or too large once its aliases are expanded, without expanding them."""
    anchors: dict[str, tuple[int, int]] = {}  # the values and the levels that each anchor stands for
    opened: list[tuple[str, int, int]] = []  # each open collection's anchor, and the counts before it
    values = deepest = 0
    for event in YAML(typ="safe", pure=True).parse(text):
        if isinstance(event, AliasEvent):
            is_inside_itself = any(anchor == event.anchor for anchor, _, _ in opened)
            size, levels = (1, MAX_LEVELS) if is_inside_itself else anchors.get(event.anchor, (1, 0))
            values, deepest = values + size, max(deepest, len(opened) + levels)
        elif isinstance(event, CollectionStartEvent):
            opened.append((event.anchor, values, deepest))
            values, deepest = values + 1, len(opened)
        elif isinstance(event, CollectionEndEvent):
            anchor, values_before, deepest_before = opened.pop()
            anchors[anchor] = values - values_before, deepest - len(opened)
            deepest = max(deepest, deepest_before)
        elif isinstance(event, ScalarEvent):
            values += 1
        if deepest > MAX_LEVELS or values > MAX_VALUES:
            cause = (
                f"settings are nested more than {MAX_LEVELS} levels deep"
                if deepest > MAX_LEVELS
                else f"there are more than {MAX_VALUES:,} values, counting those that aliases (*name) repeat"
            )
            raise PlantwatchError(
                f"{name}, line {event.start_mark.line + 1}: {cause}. Write the settings out plainly."
            )
