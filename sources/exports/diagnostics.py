"""What the reader knows and decides about one file, and how it says so."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.settings import IngestSettings


class Ambiguous(PlantwatchError):
    """The file can be read in two ways. Another file of the same plant may show which is right."""


class NoReadings(PlantwatchError):
    """The file or sheet is sound but holds no readings. Among others that do, it is passed over."""


@dataclass(frozen=True)
class Findings:
    name: str
    settings: IngestSettings
    remembered: Mapping[str, Any]
    is_log: bool = False
    """An incident log is typed by hand: every row counts, and its last column may be short or hold separators."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    decisions: dict[str, Any] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)

    def part(self, name: str) -> Self:
        """Findings for a sheet or an archive's member, which start from those for the whole file."""
        return replace(
            self, name=name, notes=[], warnings=[], decisions=dict(self.decisions), guessed=list(self.guessed)
        )

    def say(self, text: str, line: int | None = None, column: str | None = None) -> str:
        place = [self.name, line and f"line {line}", column and f"column {quoted(column)}"]
        return f"{', '.join(str(part) for part in place if part)}: {text}"

    def note(self, text: str, line: int | None = None, column: str | None = None) -> None:
        self.notes.append(self.say(text, line, column))

    def warn(self, text: str, line: int | None = None, column: str | None = None) -> None:
        self.warnings.append(self.say(text, line, column))

    def guess(self, decision: str, text: str, line: int | None = None, column: str | None = None) -> None:
        self.guessed.append(decision)
        self.warn(text, line, column)

    def refusal(self, text: str, line: int | None = None, column: str | None = None) -> PlantwatchError:
        return PlantwatchError(self.say(text, line, column))

    def is_sensor(self, name: str) -> bool:
        """Whether the user, or the plant's earlier files, say that this column is a sensor."""
        kept = self.settings.keep_columns
        if not isinstance(kept, str) and name.casefold() in map(str.casefold, kept):
            return True
        return name in self.remembered.get("sensors", ())


def quoted(cell: object, most: int = 60) -> str:
    """A cell for a message: short, on one line, and without codes that a terminal would obey."""
    text = "".join(char if char.isprintable() else " " for char in str(cell)[: most + 1])
    return f"'{text[:most]}{'…' if len(text) > most else ''}'"
