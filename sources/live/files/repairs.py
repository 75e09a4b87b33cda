"""Repairs the copy of a text file that a logger is writing: half-written lines go, and a lost header comes back."""

import re
from collections import Counter
from pathlib import Path

from plantwatch.sources.exports.diagnostics import quoted

HEAD_LINES, SAMPLE_LINES = 300, 200
MAX_BAD_LINES, MAX_BAD_SHARE = 5, 0.02  # beyond these together, it is the file that is wrong
KEPT_HEADERS = 20

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_READINGS = re.compile(r"\d[-/.:]\d{1,2}[-/.:]\d|^\W*\d[\d\W]*$|^\W*\d{9}")


class Repairs:
    """Remembers each file's header and bad lines from one copy to the next."""

    def __init__(self, headers: dict[str, str]) -> None:
        self.headers = headers
        """By the file's name, for the files that changed last."""
        self._bad: dict[str, set[str]] = {}
        self._messages: list[str] = []

    def apply(self, name: str, content: bytes, is_finished: bool) -> bytes:
        """The repaired `content` of the file `name`. Unless it is finished, a last line needs its line break."""
        text, codec = _decoded(content)
        lines = _LINE.findall(text)
        if lines and not is_finished and not lines[-1].endswith(("\n", "\r")):
            lines.pop()
        separator, count = _layout_of(lines)
        start = _first_reading(lines, separator, count)
        header, body = "".join(lines[:start]), lines[start:]
        if not any(not separator or line.count(separator) >= count for line in lines[:start]):
            header = self.headers.get(name, header)  # at most the rest of a line is before the readings
        elif body:
            self.headers.pop(name, None)
            self.headers[name] = header
        for line in _cut_short(body, separator, count) if separator else ():
            self._remember(name, line)
        bad = self._bad.get(name, set())
        return (header + "".join(line for line in body if line not in bad)).encode(codec, "surrogatepass")

    def leave_out(self, copy: Path, name: str, number: int) -> bool:
        """Remove line `number` from a copy of the file `name`, and from later ones. False if that is no cure."""
        text, codec = _decoded(copy.read_bytes())
        lines = _LINE.findall(text)
        is_reading = _first_reading(lines, *_layout_of(lines)) < number <= len(lines)
        if not is_reading or len(self._bad.get(name, ())) >= MAX_BAD_LINES + MAX_BAD_SHARE * len(lines):
            return False
        self._remember(name, lines.pop(number - 1))
        copy.write_bytes("".join(lines).encode(codec, "surrogatepass"))
        return True

    def keep_only(self, names: set[str]) -> None:
        """Forget the files that are gone, and the headers of all but the newest."""
        self._bad = {name: lines for name, lines in self._bad.items() if name in names}
        for name in list(self.headers)[:-KEPT_HEADERS]:
            del self.headers[name]

    def take_messages(self) -> list[str]:
        """A warning for each line that was left out since the last call."""
        messages, self._messages = self._messages, []
        return messages

    def _remember(self, name: str, line: str) -> None:
        if line not in self._bad.setdefault(name, set()):
            self._bad[name].add(line)
            self._messages.append(
                f"A half-written or damaged line of {name} is left out: {quoted(line.strip())}."
            )


def _decoded(content: bytes) -> tuple[str, str]:
    """The text, and the codec that turns it back into the same bytes. It drops the zeros that a crash leaves."""
    sample = content.replace(b"\0\0\0\0", b"")[:2000]
    if sample.count(b"\0") < len(sample) / 4 + 1:
        return content.replace(b"\0", b"").decode("latin-1"), "latin-1"
    codec = "utf-16-le" if sample[1::2].count(b"\0") > sample[::2].count(b"\0") else "utf-16-be"
    return content[: len(content) // 2 * 2].decode(codec, "surrogatepass").replace("\0", ""), codec


def _layout_of(lines: list[str]) -> tuple[str, int]:
    """The separator, and how often most lines hold it. It is "" if the lines agree on none."""
    sample = [line for line in lines[-SAMPLE_LINES:] if _READINGS.search(line)]
    for separator in "\t;|,":
        counts = Counter(line.count(separator) for line in sample)
        count = max(counts, key=lambda count: (counts[count], count), default=0)
        if count and counts[count] >= len(sample) / 2:
            return separator, count
    return "", 0


def _first_reading(lines: list[str], separator: str, count: int) -> int:
    """The place of the first line after the header: the first of three whole lines of readings."""
    head = lines[:HEAD_LINES]
    is_reading = [bool(_READINGS.search(line)) for line in head]
    for place, line in enumerate(head):
        if (not separator or line.count(separator) >= count) and all(is_reading[place : place + 3]):
            return place
    return len(head)


def _cut_short(lines: list[str], separator: str, count: int) -> list[str]:
    """The lines of readings with too few cells, between whole ones. Their last number may lack digits."""
    counts = [count, *(line.count(separator) for line in lines), count]
    return [
        line
        for line, before, cells, after in zip(lines, counts, counts[1:], counts[2:], strict=False)
        # Some loggers leave out the empty cells at the end of a line, but seldom in one line alone.
        if cells < count == before == after and line.lstrip('"')[:1].isdigit()
    ]
