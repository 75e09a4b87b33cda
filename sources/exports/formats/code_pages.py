"""Guess the code page of text that is not Unicode."""

import re

from plantwatch.sources.exports.vocabulary import is_time_name

_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "gb18030", "cp932", "cp949", "big5"]
_SYMBOLS = "[\xa0°µ²³±·×‰€–—‘’“”„«»§®©™ºª½]"
_WESTERN = re.compile(f"{_SYMBOLS}{{0,2}}[À-ÖØ-öø-ÿŒœ]{{0,3}}{_SYMBOLS}?")

# Each East Asian standard keeps its punctuation and its everyday characters in these ranges. Korean text also
# fits the Chinese ranges, but seldom the reverse, so Korean comes first and wins a tie.
_EVERYDAY = {
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "big5": rb"[\xa1\xa4-\xc6].",
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "euc_jp": rb"[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]",
}


def is_valid(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def is_western(sample: bytes) -> bool:
    """Whether Windows-1252 gives Western words and symbols. Charset detectors take a lone ü or ³ for any script."""
    text = sample.decode("cp1252", "replace")
    if not all(map(_WESTERN.fullmatch, re.findall(r"[^\x00-\x7f]+", text))):
        return False
    # Two Chinese characters can look like `±ÃÍ£`, but Western accents stand singly or beside plain letters.
    stands_apart = not re.search(r"[A-Za-z][^\x00-\x7f]|[^\x00-\x7f][A-Za-z]", text)
    return not (stands_apart and east_asian_code_page(sample))


def is_garbled(sample: bytes, encoding: str) -> bool:
    """Whether the text is evidently in another script. Nearly any bytes are valid in most code pages."""
    if is_western(sample):
        return False
    if rival := east_asian_code_page(sample):
        return _everyday_share(sample, encoding) < _everyday_share(sample, rival)
    return encoding == "cp1252" and bool(re.search(rb"[\xc0-\xff]{4}", sample))  # Cyrillic or Greek words


def _everyday_share(sample: bytes, encoding: str) -> float:
    """Return the share of non-ASCII characters that are in everyday use, if `encoding` is East Asian; else 0."""
    encoding = {"gbk": "gb18030", "gb2312": "gb18030", "cp936": "gb18030", "cp950": "big5"}.get(
        encoding, encoding
    )
    if encoding not in _EVERYDAY or not is_valid(sample, encoding):
        return 0.0
    words = re.findall(r"[^\x00-\x7f]+", sample.decode(encoding))
    characters = "".join(words)
    if len(characters) < 1.5 * len(words) or not words:  # single characters among Latin letters are accents
        return 0.0
    everyday = (
        re.fullmatch(_EVERYDAY[encoding], char.encode(encoding, "replace"), re.DOTALL) for char in characters
    )
    return sum(map(bool, everyday)) / len(characters)


def east_asian_code_page(sample: bytes) -> str | None:
    """Return the East Asian code page under which nearly all characters are everyday ones, if there is one."""
    shares = {encoding: _everyday_share(sample, encoding) for encoding in _EVERYDAY}
    best = max(shares, key=lambda encoding: shares[encoding])
    if best == "cp949" and shares["gb18030"] == shares[best] and sum(byte > 127 for byte in sample) < 10:
        best = "gb18030"  # under five characters fit the Korean range by chance
    return best if shares[best] >= 0.85 else None


def guess_code_page(sample: bytes) -> tuple[str, str]:
    """Return the most likely code page, and the words that it gives."""
    from charset_normalizer import from_bytes

    cells = [cell for cell in dict.fromkeys(re.split(rb'[,;\t\n"]', sample)) if not cell.isascii()]
    words = b" ".join(cells)
    # A column name that decodes to a word for "time" is better evidence than statistics.
    fitting = (
        page for page in _CODE_PAGES for cell in cells[:20] if is_time_name(cell.decode(page, "replace"))
    )
    encoding = next((page for page in fitting if is_valid(sample, page)), None) or east_asian_code_page(
        sample
    )
    if not encoding:
        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "cp1252"
    return encoding, words.decode(encoding, "replace")
