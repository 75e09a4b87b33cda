"""What the registry records about a plant's model and its versions."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from plantwatch.models.evaluation.gate_record import Proof

# The files of a version's run, and its tags that tell of them.
MODEL, MONITOR, LINEAGE, REPORT_FILE = "model", "model/artifacts/monitor", "lineage", "report.html"
PRUNED, FILES_HASH, REPORT = "pruned", "files_hash", "report"


@dataclass(frozen=True)
class Model:
    """A plant's registered model."""

    tags: Mapping[str, str]
    aliases: Mapping[str, int]
    """The number of the version that holds each alias."""

    def aliases_of(self, number: int) -> tuple[str, ...]:
        return tuple(sorted(alias for alias, holder in self.aliases.items() if holder == number))


@dataclass(frozen=True)
class Version:
    """One registered monitor. `description` is its decision, and `run` the id of its MLflow run."""

    number: int
    aliases: tuple[str, ...]
    created: datetime
    run: str
    tags: Mapping[str, str]
    description: str

    @property
    def detector(self) -> str:
        return self.tags.get("detector", "unknown")

    @property
    def reasons(self) -> list[str]:
        """The sentences of the version's newest decision."""
        return [line.removeprefix("- ") for line in self.description.splitlines() if line.startswith("- ")]

    @property
    def proof(self) -> "Proof | None":
        """How surely it beat the baselines, by the newest decision."""
        tag = self.tags.get("proof")
        return "proven" if tag == "proven" else "likely" if tag == "likely" else None

    def fact(self, tag: str) -> Any:
        """The value of a tag that holds JSON, or None if the tag is absent."""
        return json.loads(self.tags.get(tag, "null"))

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"created": self.created.isoformat()}

    @classmethod
    def from_json(cls, facts: dict[str, Any]) -> Self:
        aliases, created = tuple(facts["aliases"]), datetime.fromisoformat(facts["created"])
        return cls(facts["number"], aliases, created, facts["run"], facts["tags"], facts["description"])

    def __str__(self) -> str:
        return f"{self.detector} (version {self.number})"
