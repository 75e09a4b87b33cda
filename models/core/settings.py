"""The base of all typed settings, with errors in plain words."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from plantwatch.models.core.errors import PlantwatchError, suggest


class Settings(BaseModel):
    """Immutable settings that reject unknown keys. A field's docstring is its description."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False, validate_default=True
    )

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, values: Any) -> Any:
        if values is None:  # a YAML section with nothing under it
            return {}
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in values if isinstance(values, dict) else ():
            if key not in known:
                raise ValueError(f"there is no setting '{key}'. {suggest(str(key), known)}")
        return values

    @classmethod
    def parse(cls, values: Any, section: str = "") -> Self:
        """Check `values`, which the user wrote under `section`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise PlantwatchError(_explain(error, section)) from None


def _explain(error: ValidationError, section: str) -> str:
    causes: dict[str, list[str]] = {}
    given: dict[str, str] = {}
    for fault in error.errors():
        # pydantic ends the place of a union's fault with the member that it tried.
        keys = [str(key) for key in fault["loc"] if "[" not in str(key) and key not in _TYPE_NAMES]
        place = ".".join(filter(None, [section, *keys]))
        cause = fault["msg"].removeprefix("Value error, ")
        if cause == fault["msg"]:
            given[place] = f", not {fault['input']!r}."
            cause = cause.replace("Input should", "should").split(", unable to")[0]
        causes.setdefault(place, []).append(cause)
    return "\n".join(
        f"{place}{': ' if place else ''}{' or '.join(texts)}{given.get(place, '')}"
        for place, texts in causes.items()
    )


_TYPE_NAMES = {"int", "float", "str", "bool", "constrained-int", "constrained-float", "constrained-str"}
