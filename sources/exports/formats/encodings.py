"""Convert a text file to UTF-8. chardet tells its encoding.

UTF-8, UTF-16 and UTF-32 are recognised, with or without a byte-order mark. Other text is read in the code page that
`encoding` names, or else in that of the training files. Failing both, it is a guess between Western, Cyrillic, Greek,
Chinese, Japanese and Korean. Unless the guess is Western (Windows-1252), a warning shows the words that result.
Other code pages must be set, such as `encoding: cp1250` for Central European text.
"""

import codecs
import re
from itertools import islice

import chardet

from plantwatch.sources.exports.diagnostics import ReadContext, quoted
from plantwatch.sources.settings import AUTO, setting

WESTERN = "cp1252"
# With cp1250 or cp850 among them, a Western m³ or µS would pass for Polish or for DOS.
_ENCODINGS = (
    "ascii", "utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be",
    WESTERN, "cp1251", "cp1253", "gb18030", "big5", "cp932", "euc_jp", "cp949",
)  # fmt: skip


def to_utf8(data: bytes, context: ReadContext) -> bytes:
    data = data.removeprefix(codecs.BOM_UTF8)
    sample = _telling_bytes(data)
    encoding = context.decisions["encoding"] = _encoding_of(sample, context) if sample else "utf-8"
    return _without_padding(_decoded(data, encoding, context).encode() if sample else data)


def _telling_bytes(data: bytes) -> bytes:
    """The cells that are not ASCII, wherever they are. Among rows of numbers, chardet would overlook them.

    Text with zeros from the start is UTF-16 or UTF-32, if it is text at all, and cannot be cut into cells.
    """
    if b"\0" in re.sub(rb"\0{4,}", b"", data[:4096])[:64]:  # a longer run is what a crash has left
        return data[:4096].replace(b"\0" * 4, b"")
    lines = () if data.isascii() else (line for line in data.splitlines() if not line.isascii())
    cells = re.split(rb'[,;\t"\0\x1a]', b",".join(islice(lines, 2000)))
    return b" ".join(cell for cell in dict.fromkeys(cells) if not cell.isascii())


def _encoding_of(sample: bytes, context: ReadContext) -> str:
    found = chardet.detect(sample, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
    if not found:
        raise context.error(
            "this is not text, Parquet or an .xlsx workbook. Export the readings as CSV, or, if it holds none, "
            "move it out of the data folder. ECG records need --layout wfdb, and other public sets their own layout."
        )
    if found.startswith(("utf", "ascii")):
        return found.replace("ascii", "utf-8")
    if context.settings.encoding != AUTO:
        return context.settings.encoding
    known = str(context.remembered.get("encoding", "utf-8"))
    # Where the exports are Western, people may still write the log in their own script.
    if not known.startswith("utf") and not (context.is_incident_log and known == WESTERN):
        return known
    if found != WESTERN or not sample.decode("utf-8", "ignore").isascii():  # part of it may be UTF-8
        context.guess(
            "encoding",
            f"the text is not UTF-8, so its code page is guessed: {found}, which gives "
            f"{quoted(sample.decode(found, 'replace'))}. If that is garbled, set {setting('encoding')}, or save the "
            "file as UTF-8.",
        )
    return found


def _decoded(data: bytes, encoding: str, context: ReadContext) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if len(data) - start >= 4:  # or else the file ends within a character, and its last row will show it
            cause = f"the text is not valid {encoding}. Export it again, or set {setting('encoding')}."
            line = data.count(b"\n", 0, start) + 1
            if encoding == context.settings.encoding:
                raise context.at(line).error(cause) from None
            context.at(line).warn(f"{cause} Until then, \ufffd stands for what cannot be read.")
        text = data.decode(encoding, "replace")
    return text.replace("\ufeff", "")


def _without_padding(data: bytes) -> bytes:
    """Remove NUL padding. A NUL inside a number marks lost bytes, so that number is made unreadable."""
    if b"\0" in data:
        data = re.sub(rb"\0+", b"\0", data)
        data = re.sub(rb"(?<=[\d.])\0(?=[\d.])", "\ufffd".encode(), data).replace(b"\0", b"")
    return data.removesuffix(b"\x1a")
