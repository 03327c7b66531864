"""From a text file's bytes to characters, however it was saved."""

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949"]


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def decode(content: bytes) -> tuple[str, str | None]:
    """The text with accents composed, and the encoding if it had to be inferred."""
    inferred = None
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError:
        inferred = marked_encoding(content) or _likeliest_encoding(content[:1_000_000])
        text = content.decode(inferred, errors="replace")
    return unicodedata.normalize("NFC", text), inferred


def _likeliest_encoding(content: bytes) -> str:
    as_utf8 = content.decode(errors="replace")
    if sum(letter > "\x7f" for letter in as_utf8) > 4 * as_utf8.count("\ufffd"):
        return "utf-8"
    # Accented letters among ASCII fit many code pages, and the Western one is by far the commonest.
    # Whole words of high bytes mean another script, which statistics can tell.
    if not re.search(rb"[\x80-\xff]{4}", content):
        return _WESTERN
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else _WESTERN
