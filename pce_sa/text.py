"""Text as people and programs really write it: encodings and numbers."""

import codecs
import re
import unicodedata
from pathlib import Path

from pce_sa.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # of a cell in a spreadsheet
NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|(?i:nan|inf(?:inity)?)\b)"
LEADER = r"\.{2,}|(?:\. ){2,}|[-_]{3,}(?=\s)"  # that lead the eye from a label to its number
# Fortran drops the letter when the exponent has three digits: 1.0-100.
_BARE_EXPONENT = re.compile(r"^([-+]?\d*\.\d+)([-+]\d{3})$")
_WHOLE_NUMBER = re.compile(NUMBER, re.ASCII)
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zero bytes of plain letters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" line ends. What is not Unicode is taken as Windows-1252."""
    try:
        text = data.decode(encoding or wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        # Byte by byte, since a UTF-8 file edited in an old program holds both.
        text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS)
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text) if "\r" in text else text)


def read_bytes(path: Path, most: int, what: str) -> bytes:
    try:
        with open(path, "rb") as stream:
            data = b"" if path.stat().st_size > most else stream.read(most + 1)
        if len(data) > most or path.stat().st_size > most:
            raise InputError(f"{path} is over {most / 10**6:g} MB, the limit for {what}.")
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    return data


def read_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    try:
        text = decode(data, encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as {encoding!r} ({error}); check the encoding."
        ) from None
    if "\x00" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or xlsx.")
    return text


def parse_number(text: str) -> float | None:
    """A number with a decimal point, in C's or Fortran's spelling; None for anything else."""
    text = _BARE_EXPONENT.sub(r"\1e\2", text.strip())
    if not _WHOLE_NUMBER.fullmatch(text):
        return None
    return float(text.replace("D", "e").replace("d", "e"))
