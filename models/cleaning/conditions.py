"""A recursive-descent parser for conditions such as `P101_RUN == 0 or FT101 < 5`. Nothing is run as code.

A condition compares sensors and numbers with `==`, `!=`, `<`, `<=`, `>` and `>=`, joined by `and`, `or`, `not` and
brackets. Put quotes around a name with spaces or signs: `"'Flow (m3/h)' < 5"`. If a missing reading leaves it open,
a stop goes on for at most `max_gap` rows.
"""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Floats
from plantwatch.models.core.errors import PlantwatchError

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
FALSE, UNKNOWN, TRUE = 0.0, 0.5, 1.0
MAX_DEPTH = 50

_KEYWORDS = ("and", "or", "not")
_BOOLEANS = {"false": 0.0, "true": 1.0}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"\w[\w.:/-]*"
_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`"""
_TOKEN = re.compile(rf"{_QUOTED}|[=!<>]=|{_NUMBER}(?![\w.:/-])|{_NAME}|\S")


@dataclass(frozen=True)
class Clause:
    """Each side is a sensor's name or a number."""

    left: str | float
    sign: str
    right: str | float

    @property
    def sensors(self) -> set[str]:
        return {side for side in (self.left, self.right) if isinstance(side, str)}

    def truth(self, readings: Mapping[str, Floats]) -> Floats:
        """TRUE or FALSE for each row, and UNKNOWN where a reading is missing."""
        left, right = (readings[side] if isinstance(side, str) else side for side in (self.left, self.right))
        return np.where(np.isnan(left) | np.isnan(right), UNKNOWN, COMPARISONS[self.sign](left, right))


@dataclass(frozen=True)
class Combination:
    """`and`, `or` or `not`, in Kleene's three-valued logic: `false and unknown` is false."""

    word: str
    parts: tuple["Condition", ...]

    @property
    def sensors(self) -> set[str]:
        return set().union(*(part.sensors for part in self.parts))

    def truth(self, readings: Mapping[str, Floats]) -> Floats:
        truths = [part.truth(readings) for part in self.parts]
        if self.word == "not":
            return TRUE - truths[0]
        return np.min(truths, axis=0) if self.word == "and" else np.max(truths, axis=0)


Condition = Clause | Combination


def parse_condition(text: str) -> Condition:
    """Raises a `PlantwatchError` that shows where the text goes wrong."""
    parser = _Parser(text)
    condition = parser.joined("or", 0)
    if parser.next:
        raise parser.error("`and` or `or`")
    return condition


def quoted(name: str) -> str:
    """A sensor's name as it is written in a condition."""
    if re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in (*_KEYWORDS, *_BOOLEANS):
        return name
    return "'" + name.replace("'", "''") + "'"


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._tokens, self._at = text, list(_TOKEN.finditer(text)), 0

    @property
    def next(self) -> str:
        """The next token, or "" at the end."""
        return self._tokens[self._at][0] if self._at < len(self._tokens) else ""

    def take(self, token: str) -> bool:
        found = self.next.lower() == token
        self._at += found
        return found

    def joined(self, word: str, depth: int) -> Condition:
        """Parts joined by `word`. `and` binds more tightly than `or`."""
        parts: list[Condition] = []
        while not parts or self.take(word):
            parts.append(self.joined("and", depth) if word == "or" else self.single(depth))
        return parts[0] if len(parts) == 1 else Combination(word, tuple(parts))

    def single(self, depth: int) -> Condition:
        if depth > MAX_DEPTH:
            raise PlantwatchError(f"the condition is more than {MAX_DEPTH} levels deep. Simplify it.")
        if self.take("not"):
            return Combination("not", (self.single(depth + 1),))
        if self.take("("):
            inner = self.joined("or", depth + 1)
            if not self.take(")"):
                raise self.error("a closing bracket")
            return inner
        left, sign = self.operand(), self.next
        if sign not in COMPARISONS:
            raise self.error(f"one of {', '.join(COMPARISONS)}")
        self.take(sign)
        comparison = Clause(left, sign, self.operand())
        if not comparison.sensors:
            raise PlantwatchError("the condition compares two numbers. Put a sensor's name in quotes.")
        return comparison

    def operand(self) -> str | float:
        token = self.next
        is_name = re.fullmatch(_NAME, token) and token.lower() not in _KEYWORDS
        if not (is_name or re.fullmatch(f"{_NUMBER}|{_QUOTED}", token)):
            raise self.error("a sensor or a number")
        self._at += 1
        if re.fullmatch(_QUOTED, token):
            return token[1:-1].replace(2 * token[0], token[0])
        return float(token) if re.fullmatch(_NUMBER, token) else _BOOLEANS.get(token.lower(), token)

    def error(self, expected: str) -> PlantwatchError:
        place = "the end"
        if self.next:
            place = f"character {self._tokens[self._at].start() + 1} ({self.next[:40]})"
        return PlantwatchError(
            f'expected {expected} at {place} of "{self._text[:200]}". Write comparisons such as '
            "\"RUN == 0 or 'Flow (m3/h)' < 5\", with quotes around a name that has spaces or signs."
        )
