"""From a text file's bytes to characters, however it was saved."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"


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
    """The text, and the legacy code page if one had to be inferred."""
    if encoding := marked_encoding(content):
        return content.decode(encoding), None
    try:
        return content.decode(), None
    except UnicodeDecodeError:
        encoding = _legacy_encoding(content)
        return content.decode(encoding, errors="replace"), encoding


def _legacy_encoding(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # A few accented letters among ASCII fit many code pages, and the Western one is by far the commonest.
    # Whole words of high bytes mean another script, which statistics can tell.
    foreign_words = [word for word in content[:1_000_000].split() if sum(byte > 127 for byte in word) > 3]
    best = from_bytes(content[:1_000_000]).best() if foreign_words else None
    return best.encoding if best else _WESTERN
