"""The base of typed results that are stored as JSON."""

from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from plantwatch.models.core.files import read_json, write_json


class Record(BaseModel):
    """A result that cannot change. Unknown keys are ignored, and fields that were never set are not written."""

    model_config = ConfigDict(frozen=True, populate_by_name=True)

    @classmethod
    def read(cls, file: Path) -> Self:
        return cls.model_validate(read_json(file))

    def write(self, file: Path) -> None:
        write_json(file, self.as_json())

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude_unset=True)
