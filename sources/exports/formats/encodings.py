"""Detect a text file's encoding, and convert it to UTF-8.

Text that is not UTF-8 is read as Windows-1252 if that gives Western words. Any other code page, such as GBK or
Shift JIS, is a guess, and the warning shows the words that result. Central European text can pass for Western: set
`encoding: cp1250`.
"""

import codecs
import re
from itertools import islice

from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.exports.formats.code_pages import (
    east_asian_code_page,
    guess_code_page,
    is_garbled,
    is_valid,
    is_western,
)
from plantwatch.sources.settings import AUTO, setting

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_INVALID_BYTE = re.compile("[\udc80-\udcff]")


def to_utf8(data: bytes, context: ReadContext) -> bytes:
    data = data.removeprefix(codecs.BOM_UTF8)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(data[:4096])
    if not encoding and len(_CONTROL.findall(data[:4096])) > 8 + len(data[:4096]) // 100:
        raise context.error(
            "this is not text, Parquet or an .xlsx workbook. Export the readings as CSV, or, if it holds none, "
            "move it out of the data folder. ECG records need --layout wfdb, and other public sets their own layout."
        )
    if encoding:
        data = _decode(data, encoding, context).encode()
    elif data.isascii():
        encoding = "utf-8"
    else:
        text, encoding = _decode_unmarked(data, context)
        data = text.replace("\ufeff", "").encode()
    context.decisions["encoding"] = encoding
    return _without_padding(data)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes, encoding: str, context: ReadContext) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if start and len(data) - start < 4:  # cut in the middle of a character; the last row will show it
            return data[:start].decode(encoding) + "\ufffd"
        raise context.error(
            f"the text is not valid {encoding}. Export it again, or set {setting('encoding')}.",
            data.count(b"\n", 0, start) + 1,
        ) from None


def _decode_unmarked(data: bytes, context: ReadContext) -> tuple[str, str]:
    if context.settings.encoding != AUTO and not is_valid(data, "utf-8"):
        return _decode(data, context.settings.encoding, context), context.settings.encoding
    text = data.decode("utf-8", "surrogateescape")
    invalid = _INVALID_BYTE.search(text)
    if not invalid:
        return text, "utf-8"
    lines = (line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(dict.fromkeys(islice(lines, 2000)))[:100_000]
    line = text.count("\n", 0, invalid.start()) + 1
    seen = sample.decode("utf-8", "surrogateescape")
    valid = re.findall("[\x80-\u017f\u0370-\u04ff\u2000-\ud7ff]", seen)
    if len(valid) >= len(_INVALID_BYTE.findall(seen)) and not east_asian_code_page(sample):
        context.warn("UTF-8 is mixed with another encoding; the other bytes are read as cp1252.", line)
        return _INVALID_BYTE.sub(
            lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), text
        ), "utf-8"
    encoding = _code_page(sample, line, context)
    return data.decode(encoding, "replace"), encoding


def _code_page(sample: bytes, line: int, context: ReadContext) -> str:
    known = context.remembered.get("encoding", "utf-8")
    # A log may come from another computer than the exports.
    is_doubted = context.is_incident_log and is_garbled(sample, known)
    if not known.startswith("utf") and is_valid(sample, known) and not is_doubted:
        return str(known)
    if is_western(sample):
        return "cp1252"
    encoding, words = guess_code_page(sample)
    context.guess(
        "encoding",
        f"the text is not UTF-8, so its code page is guessed: {encoding}, which gives {quoted(words)}. "
        f"If that is garbled, set {setting('encoding')}, or save the file as UTF-8.",
        line,
    )
    return encoding


def _without_padding(data: bytes) -> bytes:
    """Remove NUL padding. A NUL inside a number marks lost bytes, so that number is made unreadable."""
    if b"\0" in data:
        data = re.sub(rb"\0+", b"\0", data)
        data = re.sub(rb"(?<=[\d.])\0(?=[\d.])", "\ufffd".encode(), data).replace(b"\0", b"")
    return data.removesuffix(b"\x1a")
