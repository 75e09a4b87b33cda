"""The `sensors` and `operation` sections of params.yaml."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from plantwatch.models.cleaning.conditions import parse_condition
from plantwatch.models.core.durations import Length
from plantwatch.models.core.errors import PlantwatchError, suggest, warn
from plantwatch.models.core.settings import Settings

Kind = Literal["analogue", "state", "counter", "angle", "context"]


def _check_range(value: Any) -> Any:
    with suppress(TypeError, ValueError):
        if value is None or (
            isinstance(value, list | tuple) and len(value) == 2 and float(value[0]) < float(value[1])
        ):
            return value
    raise ValueError(f"should be the lowest and the highest reading, such as [0, 16], not {value!r}.")


def _check_condition(text: str | None) -> str | None:
    if text not in (None, "auto", "none"):
        parse_condition(str(text))
    return text


def _with_text_keys(values: Any) -> Any:
    """YAML reads a tag such as 101 as a number."""
    if isinstance(values, Mapping):
        return {str(name): entry for name, entry in values.items()}
    return {} if values is None else values


class SensorSettings(Settings):
    kind: Kind | None = None
    """`analogue`, `state`, `counter`, `angle` or `context`. Unless you set it, it is detected."""
    range: Annotated[tuple[float, float] | None, BeforeValidator(_check_range)] = None
    """What the instrument can read, such as `[0, 16]`. A reading outside it is an instrument fault."""


class OperationSettings(Settings):
    off_when: Annotated[str | None, AfterValidator(_check_condition)] = None
    """When the plant is off, such as `RUN == 0 or FT101 < 5`. `auto` detects it, and `none` scores every row. If it is absent, only routine stops are detected."""  # noqa: E501
    settle: Literal["auto"] | Length = "auto"
    """How long after each start is not scored. `auto` is measured on the starts in the history."""


SensorTable = Annotated[dict[str, SensorSettings], BeforeValidator(_with_text_keys)]


class CleaningSettings(Settings):
    """Both sections together."""

    sensors: SensorTable = Field(default_factory=dict)
    operation: OperationSettings = OperationSettings()

    def counters(self, names: Sequence[str]) -> list[str]:
        return [name for name, given in self.by_sensor(names).items() if given.kind == "counter"]

    def by_sensor(self, names: Sequence[str]) -> dict[str, SensorSettings]:
        """Each sensor's settings. A later pattern overrides an earlier one, and a full name overrides both."""
        found = dict.fromkeys(names, SensorSettings())
        for key in sorted(self.sensors, key=found.__contains__):
            pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", key))), re.DOTALL)
            matches = [key] if key in found else [name for name in names if pattern.fullmatch(name)]
            if not matches and "*" not in key:
                raise PlantwatchError(f"sensors: there is no sensor '{key}'. {suggest(key, names)}")
            if not matches:
                warn(f"sensors: '{key}' matches no sensor, and so has no effect.")
            for name in matches:
                found[name] = found[name].model_copy(update=self.sensors[key].model_dump(exclude_none=True))
        if all(each.kind == "context" for each in found.values()):
            raise PlantwatchError(
                "sensors: every sensor is `context`, so none is scored. Give one another kind."
            )
        return found
