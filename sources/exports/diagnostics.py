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
    line: int | None = None
    column: str | None = None

    def for_part(self, name: str) -> Self:
        """Return the context for a sheet or an archive member. It starts with this file's decisions."""
        return replace(
            self, name=name, notes=[], warnings=[], decisions=dict(self.decisions), guessed=list(self.guessed)
        )

    def at(self, line: int | None = None, column: str | None = None) -> Self:
        """The same context, whose messages also give a line or a column."""
        return replace(self, line=line, column=column)

    def message(self, text: str) -> str:
        line = f", line {self.line}" if self.line else ""
        column = f", column {quoted(self.column)}" if self.column else ""
        return f"{self.name}{line}{column}: {text}"

    def note(self, text: str) -> None:
        self.notes.append(self.message(text))

    def warn(self, text: str) -> None:
        self.warnings.append(self.message(text))

    def guess(self, decision: str, text: str) -> None:
        """Warn that `decision` is a guess. It is not remembered, and other files may overrule it."""
        self.guessed.append(decision)
        self.warn(text)

    def error(self, text: str) -> PlantwatchError:
        message = self.message(text)
        return LineError(message, self.name, self.line) if self.line else PlantwatchError(message)

    def ambiguous(self, text: str) -> AmbiguousError:
        return AmbiguousError(self.message(text))

    def no_readings(self, text: str) -> NoReadingsError:
        return NoReadingsError(self.message(text))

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
