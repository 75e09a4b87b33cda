"""The state of reading one file: settings, decisions, notes, warnings and errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.settings import IngestSettings


class AmbiguousError(PlantwatchError):
    """The file can be read in two ways. Another file of the same plant may show which is right."""


class NoReadingsError(PlantwatchError):
    """The file or sheet is valid but holds no readings. It is skipped if others hold some."""


class LineError(PlantwatchError):
    """One line makes the file unreadable."""

    def __init__(self, message: str, file: str = "", line: int = 0) -> None:
        super().__init__(message)
        self.file, self.line = file, line


@dataclass(frozen=True)
class ReadContext:
    """Collects the decisions, notes and warnings about one file, and prefixes each message with its place."""

    name: str
    settings: IngestSettings
    remembered: Mapping[str, Any]
    is_incident_log: bool = False
    """An incident log is typed by hand: no row is skipped, and its last column may be absent or hold separators."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    decisions: dict[str, Any] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)

    def for_part(self, name: str) -> Self:
        """Return the context for a sheet or an archive member. It starts with this file's decisions."""
        return replace(
            self, name=name, notes=[], warnings=[], decisions=dict(self.decisions), guessed=list(self.guessed)
        )

    def message(self, text: str, line: int | None = None, column: str | None = None) -> str:
        place = [self.name, line and f"line {line}", column and f"column {quoted(column)}"]
        return f"{', '.join(str(part) for part in place if part)}: {text}"

    def note(self, text: str, line: int | None = None, column: str | None = None) -> None:
        self.notes.append(self.message(text, line, column))

    def warn(self, text: str, line: int | None = None, column: str | None = None) -> None:
        self.warnings.append(self.message(text, line, column))

    def guess(self, decision: str, text: str, line: int | None = None, column: str | None = None) -> None:
        """Warn that `decision` is a guess. It is not remembered, and other files may overrule it."""
        self.guessed.append(decision)
        self.warn(text, line, column)

    def error(self, text: str, line: int | None = None, column: str | None = None) -> PlantwatchError:
        message = self.message(text, line, column)
        return LineError(message, self.name, line) if line else PlantwatchError(message)

    def is_sensor(self, name: str) -> bool:
        """Whether the user, or the plant's earlier files, say that this column is a sensor."""
        kept = self.settings.keep_columns
        if not isinstance(kept, str) and name.casefold() in map(str.casefold, kept):
            return True
        return name in self.remembered.get("sensors", ())


def quoted(cell: object, limit: int = 60) -> str:
    """Quote a cell for a message: shortened, on one line, and without terminal control codes."""
    text = "".join(char if char.isprintable() else " " for char in str(cell)[: limit + 1])
    return f"'{text[:limit]}{'…' if len(text) > limit else ''}'"
