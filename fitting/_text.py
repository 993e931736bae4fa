"""Reads a user's file as text, whatever the editor saved it in."""

import codecs
import re
import unicodedata
from pathlib import Path

from ensemble import InputError

# The 32-bit marks begin with the 16-bit ones, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file, refused unread if it is longer than `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > limit else file.read(limit + 1)
        if max(path.stat().st_size, len(content)) > limit:
            raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return content


def decode(content: bytes, name: object, notes: list[str], encoding: str | None = None) -> str:
    """Text with plain line ends. What is not Unicode is taken for Western Windows, with a note."""
    marked = [codec for mark, codec in _MARKS if content.startswith(mark)]
    if not marked and content[:400].count(0) > len(content[:400]) / 4:
        marked = [
            "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
        ]
    codec = encoding or next(iter(marked), "utf-8")
    try:
        text = content.decode(codec)
    except LookupError:
        raise InputError(f"Unknown encoding {codec!r}.") from None
    except UnicodeDecodeError as error:
        if encoding or marked or _mostly_utf8(content):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name}, line {line}: not text in {codec}. Save it as UTF-8."
            ) from None
        text = content.decode("cp1252", errors="replace")
        notes.append(
            "The file is not Unicode, and is read as Western European text. If names look wrong, "
            "give --encoding."
        )
    text = text.rstrip("\0\x1a").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if control := re.search("[\0-\x08]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}, line {line}: a control character, so this is not text.")
    return unicodedata.normalize("NFC", text)


def _mostly_utf8(content: bytes) -> bool:
    text = content.decode(errors="replace")
    return 4 * text.count("\ufffd") < len(text) - len(text.encode("ascii", errors="ignore"))
